package owners

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/store/walk"
)

// visitor works on an entry of the current folder, and follows no link. It reports whether the entry is to be listed.
type visitor func(name string, stat *unix.Stat_t) (listed bool, err error)

// The limits on a crew. More threads would only wait for the file system's journal.
const (
	maxThreads = 4
	batchSize  = 256
)

// crew has threads visit entries. A session's start and end wait for several calls on every file, and those are
// cheapest by a bare name. So each thread has a current folder of its own, since older kernels have no setxattrat.
type crew struct {
	visit   visitor
	next    batch
	batches chan batch
	threads panics.Group
	started int
	// linked keeps two threads from the same file under two names.
	linked sync.Mutex

	mu      sync.Mutex
	listed  []string
	failure error
}

// batch is some entries of one folder. Whoever has it closes dir.
type batch struct {
	dir    int
	folder string
	names  []string
}

func newCrew(visit visitor) *crew { return &crew{visit: visit, batches: make(chan batch)} }

// add has an entry visited. open is called if its folder is needed, and the entry is passed over if that fails.
func (c *crew) add(entry string, open func(folder string) (int, error)) error {
	folder, name := path.Split(entry)
	if folder != c.next.folder || len(c.next.names) == batchSize {
		c.flush()
	}
	if c.next.names == nil {
		dir, err := open(folder)
		if err != nil {
			return err
		}
		c.next = batch{dir: dir, folder: folder}
	}
	c.next.names = append(c.next.names, name)

	return nil
}

// flush starts a further thread only when all are busy.
func (c *crew) flush() {
	full := c.next
	c.next = batch{}
	if full.names == nil {
		return
	}

	if c.started == min(runtime.NumCPU(), maxThreads) {
		c.batches <- full
		return
	}
	select {
	case c.batches <- full:
	default:
		c.started++
		c.threads.Go(func() error { return c.serve(full) })
	}
}

func (c *crew) serve(first batch) error {
	runtime.LockOSThread() // The thread ends with this function, and its current folder with it.
	ownFolder := unix.Unshare(unix.CLONE_FS)

	for b, more := first, true; more; b, more = <-c.batches {
		err := ownFolder
		if err == nil {
			err = panics.Catch(func() error { return c.visitAll(b) })
		}
		c.fail(b.folder, err)
		_ = unix.Close(b.dir)
	}

	return nil
}

func (c *crew) visitAll(b batch) error {
	if err := unix.Fchdir(b.dir); err != nil {
		return err
	}

	var listed []string
	for _, name := range b.names {
		wanted, err := c.visitOne(name)
		if wanted {
			listed = append(listed, b.folder+name)
		}
		if err != nil {
			c.fail(b.folder+name, err)
		}
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.listed = append(c.listed, listed...)

	return nil
}

func (c *crew) visitOne(name string) (listed bool, err error) {
	var stat unix.Stat_t
	if err = unix.Lstat(name, &stat); err == nil && stat.Nlink > 1 && stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		c.linked.Lock()
		defer c.linked.Unlock()
		err = unix.Lstat(name, &stat)
	}
	if err != nil {
		return false, err
	}

	return c.visit(name, &stat)
}

// fail keeps the first failure. An entry that is gone is none.
func (c *crew) fail(entry string, err error) {
	if ignoreMissing(err) == nil {
		return
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.failure = cmp.Or(c.failure, fmt.Errorf("%q: %w", entry, err))
}

// finish returns the listed paths in order, and the first failure.
func (c *crew) finish() ([]string, error) {
	c.flush()
	close(c.batches)
	err := c.threads.Wait()
	slices.Sort(c.listed)

	return c.listed, errors.Join(err, c.failure)
}

// each visits all that is below a folder, and goes on after a failure.
func each(root string, visit visitor) (listed []string, err error) {
	dir, err := os.Open(root)
	if err != nil {
		return nil, ignoreMissing(err)
	}
	defer dir.Close()

	c := newCrew(visit)
	walkErr := walk.Below(int(dir.Fd()), func(e walk.Entry) error {
		parent := func(string) (int, error) { return unix.FcntlInt(uintptr(e.Parent), unix.F_DUPFD_CLOEXEC, 0) }
		c.fail(e.Path, cmp.Or(c.add(e.Path, parent), e.Closed))
		return nil
	})
	listed, err = c.finish()

	return listed, errors.Join(walkErr, err)
}

// eachOf visits some paths below a folder. It passes over one that is gone, or that a link is on the way to.
func eachOf(root string, paths []string, visit visitor) error {
	dir, err := os.Open(root)
	if err != nil {
		return err
	}
	defer dir.Close()

	how := &unix.OpenHow{
		Flags: unix.O_PATH | unix.O_DIRECTORY | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS,
	}
	open := func(folder string) (int, error) { return unix.Openat2(int(dir.Fd()), "./"+folder, how) }

	c := newCrew(visit)
	for _, entry := range paths {
		if filepath.IsLocal(entry) {
			_ = c.add(entry, open)
		}
	}
	_, err = c.finish()

	return err
}
