package sandbox

import (
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// Person is the host's user in an environment. What they start stays until the session is stopped.
type Person struct {
	Account
	// Choices stands for the parts that they have. Their commands with the same
	// share a runtime folder, its sockets and any private network.
	Choices string
	// Extras stand for all else that this command is given, such as a folder or a variable.
	// Only commands with the same choices and extras can look into each other.
	Extras []string
	// Sockets are the host's, for the runtime folder.
	Sockets []Socket
	// Path has folders to search after the environment's own.
	Path []string
	// Program is the path of this one, which serves inside as sudo, xdg-open and host-exec.
	Program string
	// MayOpen and MayRun allow the last two.
	MaySudo, MayOpen, MayRun bool
}

// RuntimeDir is the person's XDG_RUNTIME_DIR inside, which lasts as long as the session.
func (p Person) RuntimeDir() string { return fmt.Sprint("/run/user/", p.UID) }

// Socket is a server of the host, such as an agent. The keeper follows it when it is restarted,
// and puts the newest of its kind in its place when it is gone.
type Socket = session.Socket

func (p Person) sockets() []Socket {
	sockets := slices.Clone(p.Sockets)
	for i, socket := range sockets {
		sockets[i].Device, sockets[i].Inode = mounts.Identify(socket.Host)
	}

	return sockets
}

// unservedSockets are those that the keeper cannot see, or is too old to know. They are shared as they are now.
func (l *launcher) unservedSockets() (binds []Bind) {
	if l.Person == nil {
		return nil
	}

	for _, socket := range l.Person.Sockets {
		if !slices.Contains(l.Joined.Sockets, socket.Name) {
			binds = append(binds, Bind{Host: socket.Host, Path: path.Join(l.Person.RuntimeDir(), socket.Name)})
		}
	}

	return binds
}

// mountPerson adds what only a person's view has.
func (l *launcher) mountPerson(v *view, s sources) (err error) {
	if l.Person == nil {
		return nil
	}

	if err := s.attach(v, l.Person.RuntimeDir()); err != nil {
		return err
	}
	v.private = l.Person.RuntimeDir()

	// Unless a bind covers it, the home is the environment's, and what goes into it is a change like any other.
	if _, err := v.mountPoint(l.Person.Home, true); err != nil && l.Person.Home != "/" {
		return err
	}
	// The keeper mounts these.
	for _, name := range []string{"/etc/passwd", "/etc/group"} {
		if _, err := v.mountPoint(name, false); err != nil {
			return err
		}
	}

	l.adoptAccount()

	return l.mountPrograms(v, s)
}

// adoptAccount takes over what chsh and usermod have given the person in the environment.
func (l *launcher) adoptAccount() {
	passwd := accounts.ReadPath("/etc/passwd")
	if shell := l.Person.ChosenShell(passwd); shell != "" {
		l.variables["SHELL"] = shell
	}

	if l.Joined.SeveralUsers && !l.KeepGroups {
		user, _ := accounts.Find(l.Person.InPasswd(passwd), accounts.ReadPath("/etc/group"), l.Person.Name)
		l.groups = user.Groups
	}
}

// needsHostGroups reports whether something shared, such as the GPU or Docker's socket, is open to the user
// through a supplementary group. Those have no number inside, so they are lost as soon as any others are set.
func (s Spec) needsHostGroups() bool {
	groups, _ := os.Getgroups() // It cannot fail.
	groups = slices.DeleteFunc(groups, func(gid int) bool { return gid == os.Getegid() })

	var paths []string
	for _, socket := range s.Person.Sockets {
		paths = append(paths, socket.Host)
	}
	for _, bind := range s.Binds {
		paths = append(paths, bind.Host)
		if IsWithin(bind.Host, "/dev") {
			devices, _ := filepath.Glob(bind.Host + "/*")
			paths = append(paths, devices...)
		}
	}

	return slices.ContainsFunc(paths, func(path string) bool {
		var stat unix.Stat_t
		return unix.Stat(path, &stat) == nil && int(stat.Uid) != os.Geteuid() && slices.Contains(groups, int(stat.Gid))
	})
}

// sshConfig lets `sshd -i` serve the person with no port, no password and no change to the environment.
const sshConfig = `AuthenticationMethods publickey
UsePAM no
PidFile none
Subsystem sftp internal-sftp
`

// writeSSHConfig includes the variables, since sshd starts each session with none.
func (l *launcher) writeSSHConfig() error {
	if l.Person == nil {
		return nil
	}

	config := sshConfig + "SetEnv"
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	for _, name := range slices.Sorted(maps.Keys(l.variables)) {
		setting := name + "=" + l.variables[name]
		if name != "TERM" && name != "PWD" && name != "GPG_TTY" && !strings.ContainsAny(setting, "\r\n") {
			config += fmt.Sprintf(` "%s"`, escape.Replace(setting))
		}
	}

	return os.WriteFile(OwnDir+"/sshd_config", []byte(config+"\n"), 0o600)
}
