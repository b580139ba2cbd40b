package ops

import (
	"errors"
	"fmt"

	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/store"
)

// forest reads stacks of the store's tars as trees. Stacks that begin alike get
// the same tree for that part, which is read only once.
type forest struct {
	task    *task
	trees   map[string]*filetree.Tree
	objects []*store.Object
	// unverified skips the check of each tar, for an answer that is only shown.
	unverified bool
	read       int64
}

func (t *task) newForest() *forest {
	return &forest{task: t, trees: map[string]*filetree.Tree{}}
}

// close ends the life of all its trees.
func (f *forest) close() {
	for _, object := range f.objects {
		_ = object.Close() // They were only read.
	}
}

// of returns an environment's file system, without its changes.
func (f *forest) of(env store.Metadata) (*filetree.Tree, error) {
	tars, err := f.task.session.Tars(env)
	if err != nil {
		return nil, err
	}
	return f.stack(tars)
}

// stack returns the tree that tars make, lowest first.
func (f *forest) stack(tars []store.Digest) (*filetree.Tree, error) {
	if len(tars) == 0 {
		return filetree.New(), nil
	}
	key := fmt.Sprint(tars)
	if tree, known := f.trees[key]; known {
		return tree, nil
	}

	below, err := f.stack(tars[:len(tars)-1])
	if err != nil {
		return nil, err
	}
	object, err := f.open(tars[len(tars)-1])
	if err != nil {
		return nil, err
	}

	tree, err := below.With(f.task.ctx, object.Unverified())
	if err != nil {
		return nil, err
	}
	f.trees[key] = tree
	return tree, nil
}

func (f *forest) open(tar store.Digest) (*store.Object, error) {
	object, err := f.task.session.OpenObject(tar)
	if err != nil {
		return nil, err
	}
	f.objects = append(f.objects, object)

	if f.unverified {
		return object, nil
	}
	return object, object.Verify(f.task.ctx, func(bytes int64) {
		f.read += bytes
		f.task.progress("read", f.read, 0)
	})
}

// unpacked returns an environment's file system both as a tree and as a folder.
func (f *forest) unpacked(env store.Metadata) (carry.Unpacked, error) {
	dir, err := f.task.rootfsOf(env)
	if err != nil {
		return carry.Unpacked{}, err
	}

	tree, err := f.of(env)
	return carry.Unpacked{Tree: tree, Dir: dir}, err
}

// rootfsOf unpacks an environment's tree if need be. Unlike unpack it writes
// nothing under env/, so the environment need not have been adopted.
func (t *task) rootfsOf(env store.Metadata) (string, error) {
	lowers, err := t.session.Lowers(env)
	if err == nil {
		return lowers[0], nil
	}
	if !errors.Is(err, store.ErrNotUnpacked) {
		return "", err
	}

	listing, err := t.session.Store().List()
	if err != nil {
		return "", err
	}
	total, err := treeSize(t.session, env)
	if err != nil {
		return "", err
	}
	layers, err := t.session.TarOpeners(env)
	if err != nil {
		return "", err
	}

	counted := t.counted("unpack", total, layers)
	if _, err := t.session.Unpack(t.ctx, env, counted, closestFirst(listing, env)); err != nil {
		return "", err
	}
	rootfs, _ := t.session.Store().Tree(env)
	return rootfs, nil
}
