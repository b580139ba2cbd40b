// Package unpacker makes an environment's tree beside its closest relative, whose unchanged files it
// shares. It can read the tars while they arrive, as in a pull or when a packed version is rebuilt.
package unpacker

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"syscall"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/store/tally"
)

// Tree is an unpacking that is under way. The nil Tree takes announcements and does nothing.
type Tree struct {
	session *store.Session
	env     store.Metadata
	order   []store.Digest
	tars    map[store.Digest]*arrivingTar

	running panics.Group
	cancel  context.CancelFunc
	report  layertar.Report
	// progress is set by Finish. Until then the arrival is what the user waits for.
	progress atomic.Pointer[func(done int64)]
	followed atomic.Bool
}

// arrivingTar hands a tar from its writer to the unpacking.
type arrivingTar struct {
	// announce closes announced, once the tar has begun to arrive or is known to be in the store.
	announce  context.CancelFunc
	announced context.Context
	// reader follows the writer. It is nil if the store has the tar, and once it is taken.
	reader atomic.Pointer[io.ReadCloser]
}

// Start begins to unpack tars, the lowest first, and waits at each until it is announced.
// The relative is one that is about to lose env's name, or can spare its tree. The caller defers Close.
func Start(ctx context.Context, session *store.Session, env store.Metadata, tars []store.Digest) *Tree {
	t := &Tree{session: session, env: env, order: tars, tars: map[store.Digest]*arrivingTar{}}
	ctx, t.cancel = context.WithCancel(ctx)

	for _, digest := range tars {
		tar := new(arrivingTar)
		tar.announced, tar.announce = context.WithCancel(ctx)
		t.tars[digest] = tar
	}
	t.running.Go(func() error { return t.unpack(ctx) })
	return t
}

// Announce says where to read an object: from incoming, or from the store if that is nil.
func (t *Tree) Announce(digest store.Digest, incoming *store.Incoming) error {
	if t == nil || t.tars[digest] == nil {
		return nil
	}

	if incoming != nil {
		reader, err := incoming.Follow()
		if err != nil {
			return err
		}
		t.followed.Store(true)
		t.tars[digest].reader.Store(&reader)
	}
	t.tars[digest].announce()
	return nil
}

// Finish waits for the tree, once all tars are in the store. From now on progress hears of the bytes read.
func (t *Tree) Finish(ctx context.Context, progress func(done, total int64)) (layertar.Report, error) {
	var total int64
	for _, digest := range t.order {
		size, _ := t.session.ObjectSize(digest)
		total += size
	}
	t.progress.Store(new(func(done int64) { progress(done, total) }))

	for _, tar := range t.tars {
		tar.announce()
	}

	err := t.running.Wait()
	if err != nil && t.followed.Load() && ctx.Err() == nil && !errors.Is(err, syscall.ENOSPC) {
		// It may have read bytes that were later found wrong, and written again.
		t.dropFollowers()
		err = t.unpack(ctx)
	}
	return t.report, err
}

// Close stops an unpacking that has not finished. It comes after the Close of each tar that was announced.
func (t *Tree) Close() {
	t.cancel()
	_ = t.running.Wait() // Finish has reported it, or it failed because the arrival did.
	t.dropFollowers()
}

func (t *Tree) dropFollowers() {
	for _, tar := range t.tars {
		if reader := tar.reader.Swap(nil); reader != nil {
			_ = (*reader).Close()
		}
	}
}

func (t *Tree) unpack(ctx context.Context) error {
	listing, err := t.session.Store().List()
	if err != nil {
		return err
	}

	// One with the same base layer is likely to share the most files.
	others := listing.Relatives(t.env.Name, t.env.ID)
	hasOtherBase := func(env store.Metadata) bool { return env.BaseLayer != t.env.BaseLayer }
	sameBase := slices.DeleteFunc(slices.Clone(others), hasOtherBase)

	read := &tally.Counter{Report: func(done int64) {
		if progress := t.progress.Load(); progress != nil {
			(*progress)(done)
		}
	}}
	openers := make([]layertar.Opener, len(t.order))
	for i, digest := range t.order {
		openers[i] = func() (io.ReadCloser, error) { return t.open(ctx, digest) }
	}

	t.report, err = t.session.Unpack(ctx, t.env, Counted(read, openers), append(sameBase, others...))
	return err
}

func (t *Tree) open(ctx context.Context, digest store.Digest) (io.ReadCloser, error) {
	tar := t.tars[digest]
	<-tar.announced.Done()
	if err := ctx.Err(); err != nil {
		return nil, err
	}

	if arriving := tar.reader.Swap(nil); arriving != nil {
		return *arriving, nil
	}
	return t.session.OpenObject(digest)
}

// Counted returns layers whose reading adds to a counter.
func Counted(read *tally.Counter, layers []layertar.Opener) []layertar.Opener {
	counted := make([]layertar.Opener, len(layers))
	for i, open := range layers {
		counted[i] = func() (io.ReadCloser, error) {
			layer, err := open()
			return struct {
				io.Reader
				io.Closer
			}{read.Reader(layer), layer}, err
		}
	}
	return counted
}
