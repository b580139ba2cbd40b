package trees

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"

	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
)

// Forest reads stacks of the store's tars as trees. Stacks that begin alike get
// the same tree for that part, which is read only once.
type Forest struct {
	task    *jobs.Task
	trees   map[string]*filetree.Tree
	objects []io.Closer
	// Unverified skips the check of each tar, for an answer that is only shown.
	Unverified bool
	// Checked are tars that this job has already hashed, and so need not be read again.
	Checked []store.Digest
	read    int64
}

// NewForest returns an empty forest, which the caller closes.
func NewForest(t *jobs.Task) *Forest {
	return &Forest{task: t, trees: map[string]*filetree.Tree{}}
}

// Close ends the life of all its trees.
func (f *Forest) Close() {
	for _, object := range f.objects {
		_ = object.Close() // They were only read.
	}
}

// Of returns an environment's file system, without its changes.
func (f *Forest) Of(env store.Metadata) (*filetree.Tree, error) {
	tars, err := f.task.Session.Tars(env)
	if err != nil {
		return nil, err
	}
	return f.Stack(tars)
}

// Stack returns the tree that tars make, lowest first.
func (f *Forest) Stack(tars []store.Digest) (*filetree.Tree, error) {
	if len(tars) == 0 {
		return filetree.New(), nil
	}
	key := fmt.Sprint(tars)
	if tree, known := f.trees[key]; known {
		return tree, nil
	}

	below, err := f.Stack(tars[:len(tars)-1])
	if err != nil {
		return nil, err
	}
	tree, err := f.add(below, tars[len(tars)-1])
	if err != nil {
		return nil, err
	}
	f.trees[key] = tree
	return tree, nil
}

// add reads a tar's headers while another core checks it against its key. The tree is given only if that holds.
func (f *Forest) add(below *filetree.Tree, tar store.Digest) (*filetree.Tree, error) {
	object, err := f.task.Session.OpenObject(tar)
	if err != nil {
		return nil, err
	}
	f.objects = append(f.objects, object)

	var check panics.Group
	if !f.Unverified && !slices.Contains(f.Checked, tar) {
		check.Go(func() error {
			return object.Verify(f.task.Ctx, func(bytes int64) {
				f.read += bytes
				f.task.Progress("read", f.read, 0)
			})
		})
	}
	tree, err := below.With(f.task.Ctx, object.Unverified())
	return tree, cmp.Or(check.Wait(), err)
}

// Unpacked returns an environment's file system both as a tree and as a folder.
func (f *Forest) Unpacked(env store.Metadata) (carry.Unpacked, error) {
	dir, err := Rootfs(f.task, env)
	if err != nil {
		return carry.Unpacked{}, err
	}

	tree, err := f.Of(env)
	return carry.Unpacked{Tree: tree, Dir: dir}, err
}

// WithChanges returns the tree that an environment's changes make on top of below. Their content stays where
// it is, so the tree is good for as long as changes is open. It is below itself if there are none.
func (f *Forest) WithChanges(below *filetree.Tree, changes *store.Changes) (*filetree.Tree, layertar.Captured, error) {
	var folder *os.File
	var captured layertar.Captured
	outline, spool, err := f.task.Spool(func(w io.Writer) (err error) {
		folder, captured, err = changes.Outline(f.task.Ctx, io.MultiWriter(w, f.task.Counter("pack", 0)))
		return err
	})
	if err != nil {
		return nil, captured, err
	}
	f.objects = append(f.objects, spool)

	if captured.Entries == 0 {
		return below, captured, nil
	}
	tree, err := below.WithOutline(f.task.Ctx, outline, folder)
	return tree, captured, err
}
