package sandbox

import (
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/internal/sandbox/internal/sudo"
)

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

	if l.Person.Sudo == "" {
		return nil
	}
	if err := s.attach(v, sudoPath); err != nil {
		return err
	}
	if l.made[session.SudoSocket], err = session.Listen(sudo.Socket); err != nil {
		return err
	}

	// The first is for a PATH without the second, and the second for a login shell, which sets its own.
	l.variables["PATH"] += ":" + path.Dir(sudoPath)
	_ = v.bind(sudoPath, "/usr/local/bin/sudo")

	return nil
}

// partFromRoot keeps the view as it is for sudo, and then adds what only the person
// may see. Root must be able to replace those files, which a mount would prevent.
func (l *launcher) partFromRoot() (err error) {
	if l.Person == nil || l.Person.Sudo == "" {
		return nil
	}
	if l.made[session.RootMounts], err = l.lockMounts(l.given[session.RootUsers]); err != nil {
		return err
	}

	// The environment's own sudo would refuse to work.
	const packaged = "/usr/bin/sudo"
	if info, err := os.Lstat(packaged); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	ours, err := mounts.CloneForReading(sudoPath)
	if err != nil {
		return err
	}
	defer ours.Close()

	return mounts.AttachReadOnly(ours, packaged)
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
