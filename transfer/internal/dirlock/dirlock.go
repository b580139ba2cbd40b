// Package dirlock is a lock on a folder that several machines share. It does not depend on
// flock, which sshfs and some NFS and SMB mounts keep to one machine, nor on any two clocks agreeing.
//
// The lock is a folder that holds one inner folder, named at random by its holder. It is taken by
// renaming such a pair into place, which the file server refuses while the folder there is not empty.
//
// The holder makes every change by a rename out of, or into, its inner folder. A waiter that sees no
// sign of life deletes that inner folder. If the holder was only asleep, its next change fails,
// so breaking a lock can delay somebody but can never lose a write.
package dirlock

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

const (
	// DefaultPatience is how long a holder may show no sign of life before its lock is broken.
	DefaultPatience = 10 * time.Second

	// heartbeatFile is in the inner folder, and its content keeps changing while the holder lives.
	heartbeatFile = "alive"

	longestPause = 200 * time.Millisecond
	// maxFruitless is how many spells of patience a waiter spends without seeing any holder.
	// It outlasts the 20 seconds for which sshfs caches a listing.
	maxFruitless = 6
)

// Options says where a lock is.
type Options struct {
	// Path is the lock's folder, and TempDir a folder on the same file system.
	Path, TempDir string
	// Mode is for the folders, so that teammates can break the lock.
	Mode fs.FileMode
	// Queue, if not empty, names a local lock that the caller holds and that every holder with
	// the same Queue held too. Such a holder must be dead, so its lock is broken at once.
	Queue    string
	Patience time.Duration
}

// Lock is a lock that was taken. It may have been broken since.
type Lock struct {
	path, inner string
	stop        context.CancelFunc
	beating     panics.Group
}

// Take waits for the lock until ctx ends.
func Take(ctx context.Context, opts Options) (*Lock, error) {
	token := opts.Queue + "-" + strings.ToLower(rand.Text())
	staged := filepath.Join(opts.TempDir, "lock-"+token)
	defer os.RemoveAll(staged)

	for _, dir := range []string{staged, filepath.Join(staged, token)} {
		if err := os.Mkdir(dir, opts.Mode); err != nil {
			return nil, err
		}
		_ = os.Chmod(dir, opts.Mode) // Past the umask, where the disk has modes.
	}
	if err := os.WriteFile(filepath.Join(staged, token, heartbeatFile), nil, 0o644); err != nil {
		return nil, err
	}
	_ = os.Chmod(filepath.Join(staged, token, heartbeatFile), 0o644)

	if err := renameWhenFree(ctx, staged, opts); err != nil {
		return nil, err
	}

	beatCtx, stop := context.WithCancel(context.Background())
	lock := &Lock{path: opts.Path, inner: filepath.Join(opts.Path, token), stop: stop}
	lock.beating.Go(func() error {
		lock.beat(beatCtx, opts.Patience/5)
		return nil
	})
	return lock, nil
}

func renameWhenFree(ctx context.Context, staged string, opts Options) error {
	waiting := waiter{opts: opts, since: time.Now()}

	for pause := time.Millisecond; ; pause = min(2*pause, longestPause) {
		// os.Rename would refuse by itself if a cache still shows a folder there.
		err := syscall.Rename(staged, opts.Path)
		if err == nil {
			return nil
		}

		// SFTP and SMB have no word for "not empty", so it arrives as a lack of permission.
		failure := &fs.PathError{Op: "lock", Path: opts.Path, Err: err}
		if !errors.Is(err, fs.ErrExist) && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.EBUSY) {
			return failure
		}
		if !waiting.watch() {
			return store.Errorf(store.ErrBusy, "%v; if nobody is pushing, delete that folder", failure)
		}

		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", opts.Path, ctx.Err())
		}
	}
}

// waiter watches whoever holds a lock.
type waiter struct {
	opts Options
	// seen is the holder and its heartbeat, which have been the same since a moment on our own clock.
	seen      string
	since     time.Time
	fruitless int
}

// watch breaks the lock of a holder that is dead. It returns false when it is time to give up.
func (w *waiter) watch() bool {
	// Some servers will not rename over even an empty folder. This removes only an empty one.
	if syscall.Rmdir(w.opts.Path) == nil {
		w.since = time.Now()
		return true
	}

	entries, _ := os.ReadDir(w.opts.Path)
	var signs string
	for _, entry := range entries {
		inner := filepath.Join(w.opts.Path, entry.Name())
		if w.opts.Queue != "" && strings.HasPrefix(entry.Name(), w.opts.Queue+"-") {
			_ = os.RemoveAll(inner)
		}

		heartbeat, _ := os.ReadFile(filepath.Join(inner, heartbeatFile))
		signs += entry.Name() + string(heartbeat)
	}

	if signs != w.seen {
		w.seen, w.since, w.fruitless = signs, time.Now(), 0
	}
	if time.Since(w.since) < w.opts.Patience {
		return true
	}

	for _, entry := range entries {
		_ = os.RemoveAll(filepath.Join(w.opts.Path, entry.Name()))
	}
	w.since = time.Now()
	w.fruitless++
	return w.fruitless < maxFruitless
}

func (l *Lock) beat(ctx context.Context, interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()

	for count := 1; ; count++ {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}

		// A beat that fails can only cost the lock, which is safe.
		if file, err := os.OpenFile(filepath.Join(l.inner, heartbeatFile), os.O_WRONLY, 0); err == nil {
			_, _ = fmt.Fprintf(file, "%012d\n", count)
			_ = file.Close()
		}
	}
}

// Dir returns the holder's inner folder. A change is covered by the lock only if it is a rename out of or into it.
func (l *Lock) Dir() string { return l.inner }

// Held reports whether the lock is still ours. It opens a file, because a stat may be answered from a cache.
func (l *Lock) Held() bool {
	file, err := os.Open(filepath.Join(l.inner, heartbeatFile))
	if err == nil {
		_ = file.Close()
	}
	return err == nil
}

// Release gives the lock up, and deletes whatever is in Dir.
func (l *Lock) Release() {
	l.stop()
	_ = l.beating.Wait()

	_ = os.RemoveAll(l.inner)
	_ = syscall.Rmdir(l.path) // It fails, as it should, if somebody else has taken the lock.
}
