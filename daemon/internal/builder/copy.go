package builder

import (
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"sync"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/exclude"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/daemon/internal/manifest"
	"karapace.org/karapace/store"
)

// maxCopyDepth is the limit of a layer.
const maxCopyDepth = 256

// copyStep reads the files once to look their layer up, and again to make it.
// The second reading gives the key, since a file may have changed in between.
func (b *build) copyStep(step manifest.Step) error {
	key, err := b.readSources(step.Copy, nowhere{})
	if err != nil || b.reuse(key) {
		return err
	}

	b.announce("copy", "%s", step)
	sys, err := b.system()
	if err != nil {
		return err
	}
	defer discard(sys)

	target, err := newTarget(sys)
	if err != nil {
		return err
	}
	defer target.upper.Close()

	if key, err = b.readSources(step.Copy, target); err != nil {
		return err
	}
	if err := target.finish(); err != nil {
		return err
	}
	return b.commit(key, sys)
}

// destination takes what is copied, at paths of the environment.
type destination interface {
	isFolder(name string) bool
	folder(name string) error
	file(name string, mode fs.FileMode, content io.Reader) error
	link(name, target string) error
}

// nowhere is the destination for only reading.
type nowhere struct{}

func (nowhere) isFolder(string) bool      { return false }
func (nowhere) folder(string) error       { return nil }
func (nowhere) link(string, string) error { return nil }

func (nowhere) file(_ string, _ fs.FileMode, content io.Reader) error {
	_, err := io.Copy(io.Discard, content)
	return err
}

// copier walks a step's sources, and hashes all that decides the layer.
type copier struct {
	*build
	to  destination
	sum hash.Hash
	// storeRoot is not to be copied into itself.
	storeRoot fs.FileInfo
	// makeParent makes the folder that is being walked, unless it is there.
	makeParent func() error
}

func (b *build) readSources(step *manifest.Copy, to destination) (buildcache.Key, error) {
	storeRoot, err := os.Stat(b.Session.Store().Root())
	if err != nil {
		return buildcache.Key{}, err
	}

	c := copier{build: b, to: to, sum: store.NewHasher(), storeRoot: storeRoot}
	c.makeParent = func() error { return nil }
	for _, source := range step.Sources {
		info, err := b.project.Root.Stat(source)
		if err != nil {
			return buildcache.Key{}, unreadable(source, err)
		}

		name := step.To
		if len(step.Sources) > 1 || !info.IsDir() && (step.IntoFolder || to.isFolder(name)) {
			name = path.Join(name, path.Base(source))
		}
		if err := c.copy(source, name, step.Exclude.Source(source)); err != nil {
			return buildcache.Key{}, err
		}
	}
	return b.stack.key("copy", fmt.Sprintf("%q %q %t %x", step.Sources, step.To, step.IntoFolder, c.sum.Sum(nil))), nil
}

// copy keeps of a mode only whether the file is executable, as git does, so that two checkouts give one layer.
func (c copier) copy(source, name string, place exclude.Place) error {
	if err := c.ctx.Err(); err != nil {
		return err
	}
	file, info, err := c.project.OpenFile(source)
	if err != nil {
		return err
	}
	defer file.Close()

	if info.IsDir() {
		return c.copyFolder(file, info, source, name, place)
	}

	if err := c.makeParent(); err != nil {
		return err
	}

	mode := fs.FileMode(0o644)
	if info.Mode()&0o100 != 0 {
		mode = 0o755
	}
	content := store.NewHasher()
	err = c.to.file(name, mode, io.TeeReader(file, content))
	fmt.Fprintf(c.sum, "file %q %o %x\n", source, mode, content.Sum(nil))
	return err
}

func (c copier) copyFolder(dir *os.File, info fs.FileInfo, source, name string, place exclude.Place) error {
	if os.SameFile(info, c.storeRoot) {
		if place.Excluded() {
			return nil
		}
		return store.Errorf(store.ErrInvalid, "%s is the store, which the build writes to; add it to exclude", source)
	}
	if strings.Count(source, "/") > maxCopyDepth {
		return store.Errorf(store.ErrInvalid, "%.80s… is deeper than the limit of %d folders; add it to exclude", source, maxCopyDepth)
	}

	// A folder that is left out is made only for an exception in it.
	makeParent := c.makeParent
	c.makeParent = sync.OnceValue(func() error {
		if err := makeParent(); err != nil {
			return err
		}
		fmt.Fprintf(c.sum, "folder %q\n", source)
		return c.to.folder(name)
	})
	if !place.Excluded() {
		if err := c.makeParent(); err != nil {
			return err
		}
	}

	entries, err := dir.ReadDir(-1)
	if err != nil {
		return unreadable(source, err)
	}
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })

	for _, entry := range entries {
		from, to := path.Join(source, entry.Name()), path.Join(name, entry.Name())

		switch kind, child := entry.Type(), place.Child(entry.Name()); {
		case neverCopied(from), child.Excluded() && (!kind.IsDir() || !child.MayHaveExceptions()):
		case kind == fs.ModeSymlink:
			err = c.copyLink(from, to)
		case kind.IsDir() || kind.IsRegular():
			err = c.copy(from, to, child)
		default:
			c.note("%s was not copied, since it is a socket, a pipe or a device", from)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// copyLink copies the link itself, so that where it points is never read.
func (c copier) copyLink(source, name string) error {
	target, err := c.project.Root.Readlink(source)
	if err != nil {
		return unreadable(source, err)
	}
	if err := c.makeParent(); err != nil {
		return err
	}

	fmt.Fprintf(c.sum, "link %q %q\n", source, target)
	return c.to.link(name, target)
}

// neverCopied covers the lock, which the build itself writes, and .git, which differs between any two clones.
func neverCopied(source string) bool {
	return source == lockfile.FileName || source == lockDraft || path.Base(source) == ".git"
}
