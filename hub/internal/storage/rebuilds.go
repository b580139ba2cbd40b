package storage

import (
	"context"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/panics"
)

const (
	// maxRebuilds bounds the memory of the decoders, about 15 MB each, and their scratch files.
	maxRebuilds = 2
	// linger is how long a rebuild outlives its last reader, for a client that comes back with a range.
	linger = 30 * time.Second
)

// rebuilds turns packs back into plain blobs. All who want one blob share the work,
// and read the result as it grows.
type rebuilds struct {
	store   *Store
	slots   chan struct{}
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu     sync.Mutex
	active map[Blob]*rebuild
}

// rebuild is one blob being rebuilt, or lately rebuilt.
type rebuild struct {
	preview *Preview
	file    *os.File
	cancel  context.CancelFunc

	// The rest is guarded by the mutex of rebuilds.
	users int
	idle  *time.Timer
}

func newRebuilds(s *Store) *rebuilds {
	ctx, cancel := context.WithCancel(context.Background())
	return &rebuilds{
		store: s, slots: make(chan struct{}, maxRebuilds), ctx: ctx, cancel: cancel, active: map[Blob]*rebuild{},
	}
}

func (r *rebuilds) close() {
	r.cancel()
	r.workers.Wait()

	r.mu.Lock()
	defer r.mu.Unlock()
	for _, one := range r.active {
		r.retire(one)
	}
}

// join returns the rebuild of a blob, and starts it if need be. The caller defers leave.
func (r *rebuilds) join(blob Blob) (*rebuild, error) {
	r.mu.Lock()
	defer r.mu.Unlock()

	if one := r.active[blob]; one != nil {
		one.users++
		return one, nil
	}

	if err := r.store.checkRoom(blob.Size); err != nil {
		return nil, err
	}

	out, err := durable.Create(r.store.staging(), 0o600)
	if err != nil {
		return nil, err
	}

	file, err := os.Open(out.Name())
	if err != nil {
		out.Discard()
		return nil, err
	}

	ctx, cancel := context.WithCancel(r.ctx)
	one := &rebuild{preview: &Preview{Blob: blob, settled: make(chan struct{})}, file: file, cancel: cancel, users: 1}
	r.active[blob] = one

	r.workers.Add(1)
	panics.Go(func() {
		defer r.workers.Done()
		defer out.Discard()
		r.run(ctx, one, out)
	})
	return one, nil
}

func (r *rebuilds) run(ctx context.Context, one *rebuild, out *durable.File) {
	blob := one.preview.Blob

	toCache := blob.Size <= r.store.options.Packing.PlainCache.Bytes
	if !toCache {
		_ = os.Remove(out.Name())
	}

	err := panics.Catch(func() error { return r.unpack(ctx, out, blob) })
	one.preview.stored, one.preview.failure = err == nil, err
	close(one.preview.settled)

	if err != nil && ctx.Err() == nil {
		slog.Error("cannot rebuild a packed blob", "digest", blob.Digest.String(), "error", err)
	}

	// Once it is cached, or has failed, the next reader is better off without this rebuild.
	if err != nil || toCache && r.store.cachePlain(r.ctx, blob, out) == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.retire(one)
	}
}

// unpack is Store.unpack when it is this one's turn.
func (r *rebuilds) unpack(ctx context.Context, w io.Writer, blob Blob) error {
	select {
	case r.slots <- struct{}{}:
		defer func() { <-r.slots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	return r.store.unpack(ctx, w, blob, 0)
}

func (r *rebuilds) leave(one *rebuild) {
	r.mu.Lock()
	defer r.mu.Unlock()

	one.users--
	if one.users > 0 {
		return
	}

	if r.active[one.preview.Blob] != one {
		r.retire(one)
		return
	}

	if one.idle != nil {
		one.idle.Stop()
	}
	retireIfIdle := func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if one.users == 0 {
			r.retire(one)
		}
	}
	one.idle = time.AfterFunc(linger, func() { panics.Go(retireIfIdle) })
}

// retire takes a rebuild off the list, and ends it if nobody reads it. It needs the mutex.
func (r *rebuilds) retire(one *rebuild) {
	if r.active[one.preview.Blob] == one {
		delete(r.active, one.preview.Blob)
	}

	if one.users == 0 {
		one.cancel()
		_ = one.file.Close()
	}
}

// whole waits for a blob to be rebuilt, and returns a descriptor of its own for the result.
func (r *rebuilds) whole(ctx context.Context, blob Blob) (*os.File, error) {
	if err := r.store.checkUnpackable(ctx, blob, 0); err != nil {
		return nil, err
	}

	one, err := r.join(blob)
	if err != nil {
		return nil, err
	}
	defer r.leave(one)

	select {
	case <-one.preview.settled:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if one.preview.failure != nil {
		return nil, one.preview.failure
	}

	fd, err := unix.FcntlInt(one.file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("dup", err)
	}
	return os.NewFile(uintptr(fd), one.file.Name()), nil
}
