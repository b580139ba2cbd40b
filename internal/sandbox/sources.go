package sandbox

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"

	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// sources are the trees for a command's view, taken while the host is in sight.
type sources struct {
	// system has those of the session and the host's devices, by their paths inside.
	system map[string]tree
	binds  []sourcedBind
}

type sourcedBind struct {
	Bind
	tree tree
	// hidden are the paths below it to cover, each beginning with a slash.
	hidden []string
}

var basicDevices = []string{"/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom", "/dev/tty"}

// cpuList is what programs size their thread pools by.
const cpuList = "/sys/devices/system/cpu"

// sudoPath is where the person's sudo is mounted first.
const sudoPath = OwnDir + "/bin/sudo"

// gather takes the trees, and returns the path of the environment's root.
func (l *launcher) gather() (s sources, root string, err error) {
	if err := mounts.Isolate(); err != nil {
		return s, "", err
	}

	// Before the stage is attached, since a bind of a folder above the store would bring that along.
	if s.binds, err = gatherBinds(l.Binds, resolveAll(l.Hidden)); err != nil {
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

func gatherBinds(binds []Bind, hidden []string) (gathered []sourcedBind, err error) {
	// An outer bind must not cover an inner one.
	byDepth := func(a, b Bind) int { return cmp.Compare(len(a.Path), len(b.Path)) }
	for _, bind := range slices.SortedStableFunc(slices.Values(binds), byDepth) {
		sourced := sourcedBind{Bind: bind}
		if sourced.tree, err = cloneTree(bind.Host, bind.ReadOnly); err != nil {
			return nil, err
		}

		for _, private := range hidden {
			if private != bind.Host && isWithin(private, bind.Host) {
				sourced.hidden = append(sourced.hidden, filepath.Join("/", private[len(bind.Host):]))
			}
		}
		gathered = append(gathered, sourced)
	}

	return gathered, nil
}

func (l *launcher) gatherSystem(stage string) (trees map[string]tree, err error) {
	writable := map[string]string{
		"/proc": stage + session.StageProc, "/dev/pts": stage + session.StagePts,
		"/dev/shm": stage + session.StageShm, "/dev/mqueue": stage + session.StageMqueue,
	}
	for _, device := range basicDevices {
		writable[device] = device
	}
	if l.Overlay.ReadOnly {
		writable["/tmp"] = stage + session.StageTmp
	}
	if l.Person != nil {
		writable[l.Person.RuntimeDir()] = stage + l.Joined.Runtime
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

	if l.Person != nil && l.Person.Sudo != "" {
		trees[sudoPath], err = cloneTree(l.Person.Sudo, true)
	}

	return trees, err
}

// resolveAll returns the real paths of those that exist, outer ones first.
func resolveAll(paths []string) (resolved []string) {
	for _, name := range paths {
		if target, err := filepath.EvalSymlinks(name); err == nil && filepath.IsAbs(target) {
			resolved = append(resolved, target)
		}
	}
	slices.Sort(resolved)

	return resolved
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

// attach mounts a bind and covers what is hidden in it.
func (b sourcedBind) attach(v *view) error {
	at, err := v.attach(b.tree, b.Path)
	if err != nil {
		return err
	}

	for _, name := range b.hidden {
		switch info, statErr := os.Lstat(at + name); {
		case statErr != nil:
			// It lies below one that is covered already.
		case info.IsDir():
			err = mounts.New("tmpfs", at+name, "mode=755")
		default:
			err = v.bind(os.DevNull, at+name)
		}
		if err != nil {
			return err
		}
	}

	return nil
}
