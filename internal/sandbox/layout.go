package sandbox

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/fusermount"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// aptConfig keeps apt from changing to a user who does not exist when there is no
// range. It is a file, because su and sudo would clear a variable that named one.
const (
	aptConfig    = "APT::Sandbox::User \"root\";\n"
	aptConfigDir = "/etc/apt/apt.conf.d"
)

const loopbackHosts = "127.0.0.1\tlocalhost\n::1\tlocalhost ip6-localhost ip6-loopback\n"

// buildView makes the command's file system this process's own, and finds the command in it.
func (l *launcher) buildView() (c command, err error) {
	v, err := openView(l.Overlay)
	if err != nil {
		return c, err
	}
	defer v.close()

	s, root, err := l.gather()
	if err != nil {
		return c, err
	}
	if err := v.pivot(root); err != nil {
		return c, err
	}

	for _, step := range []func(*view, sources) error{
		l.mountDevices, l.mountVolumes, l.mountSystemFiles, l.mountCertificates, l.mountPerson, l.mountBinds, l.mountDisplay,
		l.mountFiles,
	} {
		if err := step(v, s); err != nil {
			return c, err
		}
	}

	l.describeShares(s)
	if c, err = l.findCommand(); err != nil {
		return c, err
	}
	if err := l.writeSSHConfig(); err != nil {
		return c, err
	}

	// Last: through /proc/1/root, a link in the environment would lead this process to the host.
	if err := l.mountProc(v, s); err != nil {
		return c, err
	}
	if l.Overlay.ReadOnly {
		if err := mounts.MakeReadOnly("/"); err != nil {
			return c, err
		}
	}

	return c, l.partFromRoot()
}

func (l *launcher) mountDevices(v *view, s sources) error {
	if err := errors.Join(v.scratch("/dev", "755"), v.scratch("/sys", "755")); err != nil {
		return err
	}

	shared := []string{"/dev/pts", "/dev/shm", "/dev/mqueue", cpuList, "/tmp", fusermount.Device}
	for _, name := range append(shared, basicDevices...) {
		if err := s.attach(v, name); err != nil {
			return err
		}
	}

	for name, target := range map[string]string{
		"ptmx": "pts/ptmx", "fd": "/proc/self/fd",
		"stdin": "/proc/self/fd/0", "stdout": "/proc/self/fd/1", "stderr": "/proc/self/fd/2",
	} {
		if err := os.Symlink(target, "/dev/"+name); err != nil {
			return err
		}
	}

	return os.Mkdir(OwnDir, 0o755)
}

func (l *launcher) mountVolumes(v *view, s sources) error {
	for _, inside := range l.Joined.Volumes {
		if inside == "/tmp" {
			continue // That one came with the devices.
		}
		t := s.system[inside]
		t.readOnly = l.Overlay.ReadOnly
		if _, err := v.attach(t, inside); err != nil {
			return fmt.Errorf("the volume: %w", err)
		}
	}

	return nil
}

// mountSystemFiles cannot fail: an environment with no place for one of them runs without it.
func (l *launcher) mountSystemFiles(v *view, s sources) error {
	for _, name := range session.HostFiles {
		_ = s.attach(v, "/etc/"+name)
	}

	if !strings.Contains(accounts.ReadPath("/etc/hosts"), "localhost") {
		_ = v.place("/etc/hosts", []byte(loopbackHosts+accounts.ReadPath("/etc/hosts")), 0o644)
	}
	if !l.Joined.SeveralUsers && isDir(aptConfigDir) {
		_ = v.place(aptConfigDir+"/00karapace", []byte(aptConfig), 0o644)
	}

	return nil
}

func (l *launcher) mountBinds(v *view, s sources) error {
	for i, share := range s.shares {
		if IsWithin(share.Path, "/proc") {
			continue
		}
		if err := s.attachShare(v, i); err != nil {
			return fmt.Errorf("%w; give --bind another path, or use --no-cwd if it is the current directory", err)
		}
	}

	return nil
}

func (l *launcher) mountFiles(v *view, _ sources) error {
	for _, name := range slices.Sorted(maps.Keys(l.Files)) {
		if err := v.place(name, l.Files[name], 0o400); err != nil {
			return err
		}
	}

	return nil
}

// place shows a read-only file from memory at a path.
func (v *view) place(name string, content []byte, mode os.FileMode) error {
	source := path.Join(OwnDir, "files", name)
	if IsWithin(name, OwnDir) {
		source = name
	}

	if err := os.MkdirAll(path.Dir(source), 0o755); err != nil {
		return err
	}
	if err := os.WriteFile(source, content, mode); err != nil || source == name {
		return err
	}

	return v.bind(source, name)
}

func (l *launcher) mountProc(v *view, s sources) error {
	if err := s.attach(v, "/proc"); err != nil {
		return err
	}

	// Only when the user is the host's root may root inside write these.
	for _, name := range []string{"/proc/sys", "/proc/sysrq-trigger", "/proc/irq", "/proc/bus"} {
		var stat unix.Stat_t
		if unix.Stat(name, &stat) == nil && stat.Uid == 0 {
			if err := v.bind(name, name); err != nil {
				return err
			}
		}
	}

	for i, share := range s.shares {
		if IsWithin(share.Path, "/proc") {
			if err := s.attachShare(v, i); err != nil {
				return err
			}
		}
	}

	return nil
}
