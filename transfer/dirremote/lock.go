package dirremote

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/internal/dirlock"
)

// There are two locks. flock on queueFile lines up the jobs of one machine cheaply, and is the only
// one that release 0.1.0 knows. lockDir is the one that holds between machines.
const (
	queueFile = ".lock"
	lockDir   = ".locked"

	// lockTries bounds how often work starts again because its lock was broken.
	lockTries = 5
)

// heldLock is the key under which a context carries the lock of one remote.
type heldLock struct{ remote *remote }

// WithLock runs work under the lock, which calls made with work's context share.
// If the lock is broken meanwhile, work's changes fail and it is run again.
func (r *remote) WithLock(ctx context.Context, work func(context.Context) error) error {
	if ctx.Value(heldLock{r}) != nil {
		return work(ctx)
	}
	if err := r.prepare(); err != nil {
		return err
	}

	queue, leaveQueue, err := r.joinQueue(ctx)
	if err != nil {
		return err
	}
	defer leaveQueue()

	for range lockTries {
		lost, err := r.tryWithLock(ctx, queue, work)
		if !lost {
			return err
		}
	}
	return store.Errorf(store.ErrBusy, "others keep breaking the lock on %s; check the link to it, and try again",
		r.root)
}

func (r *remote) tryWithLock(
	ctx context.Context, queue string, work func(context.Context) error,
) (lost bool, err error) {
	opts := dirlock.Options{
		Path:     r.path(lockDir),
		TempDir:  r.path(tempDir),
		Mode:     r.dirMode,
		Queue:    queue,
		Patience: dirlock.DefaultPatience,
	}

	lock, err := dirlock.Take(ctx, opts)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		_ = os.RemoveAll(r.path(reserveDir))
		lock, err = dirlock.Take(ctx, opts)
	}
	if err != nil {
		return false, r.explain(err)
	}
	defer lock.Release()

	r.locksHeld.Add(1)
	defer r.locksHeld.Add(-1)

	err = work(context.WithValue(ctx, heldLock{r}, lock))
	return err != nil && ctx.Err() == nil && !lock.Held(), err
}

// joinQueue takes the flock. It returns a name that only those who share this flock have, or "" if there is no flock.
func (r *remote) joinQueue(ctx context.Context) (queue string, leave func(), err error) {
	// Without this check, the file would be left in the mount point of a disk that has gone.
	if !isDir(r.path(tempDir)) {
		return "", nil, store.Errorf(store.ErrNotFound, "%s has disappeared; check that its disk is still mounted",
			r.root)
	}

	lock := flock.New(r.path(queueFile), flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(r.fileMode()))
	_, err = lock.TryLockContext(ctx, 5*time.Millisecond)
	if errors.Is(err, syscall.ENOLCK) || errors.Is(err, errors.ErrUnsupported) {
		return "", func() {}, nil
	}
	if err != nil {
		return "", nil, r.explain(err)
	}

	_ = os.Chmod(lock.Path(), r.fileMode()) // So that a teammate can lock it too.
	return queueName(lock.Path()), func() { _ = lock.Close() }, nil
}

// queueName identifies a file as this kernel sees it. Two mounts of one share differ in their device.
func queueName(path string) string {
	var info syscall.Stat_t
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil || syscall.Stat(path, &info) != nil {
		return ""
	}
	return fmt.Sprintf("%.16s", store.Sum(fmt.Appendf(boot, "%d %d", info.Dev, info.Ino)))
}

// lockIn returns the lock that a context from WithLock carries.
func (r *remote) lockIn(ctx context.Context) *dirlock.Lock {
	return ctx.Value(heldLock{r}).(*dirlock.Lock)
}

// replaceLocked writes a shared file, unless the lock has been lost.
func (r *remote) replaceLocked(ctx context.Context, relative string, data []byte) error {
	return r.writeThrough(r.lockIn(ctx).Dir(), relative, writing(data))
}

// removeLocked deletes a file or a folder, unless the lock has been lost. One that is not there is no error.
func (r *remote) removeLocked(ctx context.Context, relative string) error {
	lock := r.lockIn(ctx)
	doomed := filepath.Join(lock.Dir(), rand.Text())

	err := os.Rename(r.path(relative), doomed)
	if errors.Is(err, fs.ErrNotExist) && lock.Held() {
		return nil
	}
	if err != nil {
		return r.explain(err)
	}

	_ = os.RemoveAll(doomed) // Releasing the lock tries again.
	return nil
}

// rewrite replaces a shared file with what change returns, under the lock.
func (r *remote) rewrite(ctx context.Context, relative string, change func() ([]byte, error)) error {
	return r.WithLock(ctx, func(ctx context.Context) error {
		data, err := change()
		if err != nil {
			return err
		}
		return r.replaceLocked(ctx, relative, data)
	})
}
