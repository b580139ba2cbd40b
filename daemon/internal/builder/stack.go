package builder

import (
	"fmt"
	"io"
	"os"
	"slices"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// stack is the layers that a build has so far.
type stack struct {
	base  []store.Digest
	steps []madeStep

	// folders are the steps' layers, each unpacked when a step first needs it.
	folders map[store.Digest]string
}

type madeStep struct {
	tar    store.Digest
	cached bool
}

// tars lists the layers, lowest first.
func (s *stack) tars() []store.Digest {
	tars := slices.Clone(s.base)
	for _, step := range s.steps {
		tars = append(tars, step.tar)
	}
	return tars
}

// key names the layer that a step with these inputs makes on top of the stack.
func (s *stack) key(inputs ...string) buildcache.Key {
	return buildcache.KeyOf(append([]string{fmt.Sprint(s.tars())}, inputs...)...)
}

// reuse puts a cached layer on the stack, if there is one.
func (b *build) reuse(key buildcache.Key) bool {
	result, found := b.Cache.Get(b.Session, key)
	if b.NoCache || !found || len(result.Tars) != 1 {
		return false
	}

	b.stack.steps = append(b.stack.steps, madeStep{tar: result.Tars[0], cached: true})
	return true
}

// commit makes a layer of a system's changes, caches it and puts it on the stack.
func (b *build) commit(key buildcache.Key, sys packages.System) error {
	var report layertar.Report
	tar, err := b.Session.WriteObject(func(w io.Writer) (err error) {
		report, err = b.pack(w, sys)
		return err
	})
	if err != nil {
		return err
	}
	if omitted := report.Omitted(); omitted != "" {
		b.note("left out: %s", omitted)
	}

	b.stack.steps = append(b.stack.steps, madeStep{tar: tar})
	return b.Cache.Put(b.Session, key, buildcache.Result{Tars: []store.Digest{tar}})
}

func (b *build) pack(w io.Writer, sys packages.System) (layertar.Report, error) {
	upper, err := os.Open(sys.Upper())
	if err != nil {
		return layertar.Report{}, err
	}
	defer upper.Close()

	return layertar.Pack(b.ctx, w, upper, layertar.Options{Deletions: true})
}

// system returns the stack as a system without changes. discard frees its room.
func (b *build) system() (packages.System, error) { return b.systemOnTree(0) }

// systemOnTree is system with up to maxSteps of the lowest steps in one tree with the base, if the store has that.
// It saves unpacking them, but is not for a user's commands: they could tell the two by a file's count of links.
func (b *build) systemOnTree(maxSteps int) (sys packages.System, err error) {
	tree, stepsInTree, err := b.lowestTree(maxSteps)
	if err != nil {
		return sys, err
	}

	lowers := []string{tree}
	for _, step := range b.stack.steps[stepsInTree:] {
		if b.stack.folders[step.tar] == "" {
			if b.stack.folders[step.tar], err = b.unpackStep(step.tar); err != nil {
				return sys, err
			}
		}

		// The kernel refuses a folder twice, and a layer hides an equal one below it anyway.
		folder := b.stack.folders[step.tar]
		lowers = append([]string{folder}, without(lowers, []string{folder})...)
	}

	dir, err := b.Session.TempDir()
	if err != nil {
		return sys, err
	}
	sys = packages.System{Lowers: lowers, Dir: dir, Env: b.Proxy, Output: b.Output}
	return sys, makeFolder(sys.Upper())
}

// makeFolder makes a folder whose mode does not depend on the daemon's umask.
func makeFolder(path string) error {
	if err := os.Mkdir(path, 0o700); err != nil {
		return err
	}
	return os.Chmod(path, 0o755)
}

// discard ignores errors, since the session removes its folders in the end.
func discard(sys packages.System) {
	if dir, err := os.Open(sys.Dir); err == nil {
		_ = layertar.Clear(dir)
		_ = dir.Close()
	}
}

// layersOf stores the records of layers as an import does, and returns a record that has only their keys.
func (b *build) layersOf(tars []store.Digest) (env store.Metadata, err error) {
	if env.BaseLayer, err = b.Session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, tars[0])); err != nil {
		return env, err
	}

	for _, tar := range tars[1:] {
		key, err := b.Session.PutLayer(store.NewLayer(store.DependencyLayer, env.BaseLayer, tar))
		if err != nil {
			return env, err
		}
		env.DependencyLayers = append(env.DependencyLayers, key)
	}
	return env, nil
}

// lowestTree returns a tree of the base and the first steps. It has as many of those as a tree in the store has:
// after a small change to the manifest, that of the last build has most. Otherwise it is the base alone.
func (b *build) lowestTree(maxSteps int) (tree string, steps int, err error) {
	lower, err := b.layersOf(b.stack.tars()[:len(b.stack.base)+maxSteps])
	if err != nil {
		return "", 0, err
	}
	for steps = maxSteps; steps > 0 && !b.Session.Store().HasReadyTree(lower); steps-- {
		lower.DependencyLayers = lower.DependencyLayers[:len(lower.DependencyLayers)-1]
	}

	// This also keeps GC from a tree that is there.
	if _, err := b.Session.Unpack(b.ctx, lower, nil, nil); err != nil {
		return "", 0, err
	}
	tree, _ = b.Session.Store().Tree(lower)
	return tree, steps, nil
}

func (b *build) unpackStep(tar store.Digest) (string, error) {
	dir, err := b.Session.TempDir()
	if err != nil {
		return "", err
	}
	path := dir + "/layer"
	if err := makeFolder(path); err != nil {
		return "", err
	}
	folder, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer folder.Close()

	open := func() (io.ReadCloser, error) { return b.Session.OpenObject(tar) }
	if _, err := layertar.Unpack(b.ctx, folder, []layertar.Opener{open}, layertar.UnpackOptions{Overlay: true}); err != nil {
		return "", err
	}
	return path, nil
}
