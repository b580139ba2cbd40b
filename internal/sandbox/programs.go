package sandbox

import (
	"errors"
	"os"
	"path"
	"strings"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/fusermount"
	"karapace.org/karapace/internal/sandbox/internal/porter"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/internal/sandbox/internal/sudo"
)

// programDir has this program under each name that it has inside; see roles.go.
const programDir = OwnDir + "/bin"

// programPath is where it is mounted first. It is always there, to name the part that turns it on.
const programPath = programDir + "/" + porter.HostExec

// programs lists the names.
func (l *launcher) programs() []string {
	names := []string{porter.HostExec}
	if l.Person.MaySudo {
		names = append(names, "sudo")
	}
	if l.Person.MayOpen {
		names = append(names, "xdg-open")
	}
	if l.hasFUSE {
		names = append(names, "fusermount", "fusermount3")
	}

	return names
}

func (l *launcher) mountPrograms(v *view, s sources) error {
	if err := s.attach(v, programPath); err != nil {
		return err
	}

	// The first folder is for a PATH without the second, and the second for a login shell, which sets its own.
	l.variables["PATH"] = strings.Join(append([]string{l.variables["PATH"], programDir}, l.Person.Path...), ":")
	for i, name := range l.programs() {
		if i > 0 {
			if err := v.bind(programPath, path.Join(programDir, name)); err != nil {
				return err
			}
		}
		if !strings.HasPrefix(name, "fusermount") {
			_ = v.bind(programPath, "/usr/local/bin/"+name)
		}
	}

	if l.Person.MayOpen {
		l.setDefault("BROWSER", programDir+"/xdg-open")
	}

	listen := func(wanted bool, name channel.Name, path string) (err error) {
		if wanted {
			l.made[name], err = session.Listen(path)
		}
		return err
	}

	return errors.Join(
		listen(l.Person.MaySudo, session.SudoSocket, sudo.Socket),
		listen(l.Person.MayOpen || l.Person.MayRun, session.HostSocket, porter.Socket),
		listen(l.hasFUSE, session.FUSESocket, fusermount.Socket))
}

// describeShares tells the porter what the command has of the host, and where.
func (l *launcher) describeShares(s sources) {
	if l.Person == nil {
		return
	}

	l.login = porter.Login{MayOpen: l.Person.MayOpen, MayRun: l.Person.MayRun, Env: l.HostEnv}
	for _, share := range s.shares {
		if share.at != "" {
			l.login.Shares = append(l.login.Shares, porter.Share{Host: share.Host, Inside: share.at})
		}
		if !share.ReadOnly {
			l.login.Writable = append(l.login.Writable, share.Host)
		}
	}
}

// partFromRoot keeps the view as it is for sudo, and then adds what only the person
// may see. Root must be able to replace those files, which a mount would prevent.
func (l *launcher) partFromRoot() (err error) {
	if l.Person == nil {
		return nil
	}

	names := l.programs()
	if l.Person.MaySudo {
		if l.made[session.RootMounts], err = l.lockMounts(l.given[session.RootUsers]); err != nil {
			return err
		}
		if l.Person.UID != 0 {
			names = append(names, "chsh")
		}
	}

	l.coverBundles()

	// The environment's own would lack a privilege, or find no desktop. Each may be a link, as with alternatives.
	for _, name := range names {
		for _, packaged := range []string{"/usr/bin/" + name, "/bin/" + name} {
			if info, err := os.Lstat(packaged); err != nil || info.IsDir() || isSameFile(packaged, programPath) {
				continue
			}
			if err := overlayFile(programPath, packaged); err != nil {
				return err
			}
		}
	}

	return nil
}
