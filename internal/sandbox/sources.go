package sandbox

import (
	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/bundle"
	"karapace.org/karapace/internal/sandbox/internal/fusermount"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// sources are the trees for a command's view, taken while the host is in sight.
type sources struct {
	// system has those of the session and the host's devices, by their paths inside.
	system map[string]tree
	shares []share
	// authorities and ownAuthorities are the texts of the Spec's.
	authorities, ownAuthorities []string
}

var basicDevices = []string{"/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom", "/dev/tty"}

// cpuList is what programs size their thread pools by.
const cpuList = "/sys/devices/system/cpu"

// gather takes the trees, and returns the path of the environment's root.
func (l *launcher) gather() (s sources, root string, err error) {
	if err := mounts.Isolate(); err != nil {
		return s, "", err
	}

	s.authorities, s.ownAuthorities = bundle.ReadAll(l.Authorities.Files), bundle.ReadAll(l.Authorities.Own)

	// Before the stage is attached, since a bind of a folder above the store would bring that along.
	if s.shares, err = gatherShares(append(l.Binds, l.unservedSockets()...), findSecrets(l.Hidden)); err != nil {
		return s, "", err
	}

	stage := l.Overlay.Dir + "/merged/"
	tree := l.given.Take(session.Stage)
	defer tree.Close()
	if err := mounts.Attach(tree, stage); err != nil {
		return s, "", err
	}
	// Again for the stage, or dropping this copy of it would unmount every terminal in the session.
	if err := mounts.Isolate(); err != nil {
		return s, "", err
	}

	s.system, err = l.gatherSystem(stage)

	return s, stage + session.StageRoot, err
}

func (l *launcher) gatherSystem(stage string) (trees map[string]tree, err error) {
	writable := map[string]string{
		"/proc": stage + session.StageProc, "/dev/pts": stage + session.StagePts,
		"/dev/shm": stage + session.StageShm, "/dev/mqueue": stage + session.StageMqueue,
	}
	for _, device := range basicDevices {
		writable[device] = device
	}
	for i, inside := range l.Joined.Volumes {
		writable[inside] = stage + session.StageVolume(i) + "/data"
	}
	if l.Overlay.ReadOnly {
		writable["/tmp"] = stage + session.StageTmp
	}
	if l.Person != nil {
		writable[l.Person.RuntimeDir()] = stage + l.Joined.Runtime
		if l.hasFUSE = unix.Access(fusermount.Device, unix.R_OK|unix.W_OK) == nil; l.hasFUSE {
			writable[fusermount.Device] = fusermount.Device
		}
	}

	trees = map[string]tree{}
	for inside, source := range writable {
		if trees[inside], err = cloneTree(source, false); err != nil {
			return nil, err
		}
	}

	optional := map[string]string{cpuList: cpuList}
	for _, name := range session.HostFiles {
		if !l.NoNetwork {
			optional["/etc/"+name] = stage + session.StageEtc + "/" + name
		}
	}
	for inside, source := range optional {
		if t, err := cloneTree(source, true); err == nil {
			trees[inside] = t
		}
	}

	if l.Person != nil {
		trees[programPath], err = cloneTree(l.Person.Program, true)
	}

	return trees, err
}

// attach mounts one of the system's trees, if there is one for that path.
func (s sources) attach(v *view, inside string) error {
	t, ok := s.system[inside]
	if !ok {
		return nil
	}
	_, err := v.attach(t, inside)

	return err
}
