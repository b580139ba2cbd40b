package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// fetcher downloads an environment's objects, and unpacks its tree as they arrive.
type fetcher struct {
	*Client
	session   *store.Session
	tally     *tally
	tars      []store.Digest
	relatives relatives

	// copies is how many times a tar's bytes will take room: 2 when a whole tree is written too.
	copies   int64
	room     atomic.Int64
	arrivals map[store.Digest]*arrival
	fetched  atomic.Bool
}

// arrival hands the unpacker a reader for a tar that is on its way.
type arrival struct {
	size     int64
	reserved bool
	ready    chan struct{}
	reader   atomic.Pointer[io.ReadCloser] // nil if the store has the object, or once it is taken
}

func (f *fetcher) fetchAll(ctx context.Context, env store.Metadata, objects []store.Digest, unpack bool, kin []store.Metadata) (layertar.Report, error) {
	st := f.session.Store()
	isUnpacked := func(env store.Metadata) bool { _, unpacked := st.Tree(env); return unpacked }
	f.copies = 1
	if unpack && !isUnpacked(env) && !slices.ContainsFunc(kin, isUnpacked) {
		f.copies = 2
	}
	if err := f.survey(ctx, objects); err != nil {
		return layertar.Report{}, err
	}
	defer f.dropFollowers()

	var tree layertar.Report
	treeCtx, stopTree := context.WithCancel(ctx)
	defer stopTree()
	unpacked := make(chan error, 1)
	go func() {
		var err error
		if unpack {
			tree, err = f.session.Unpack(treeCtx, env, f.openers(treeCtx), kin)
		}
		unpacked <- err
		close(unpacked)
	}()
	err := each(ctx, parallel, objects, func(ctx context.Context, _ int, digest store.Digest) error { return f.fetch(ctx, digest) })
	if f.fetched.Store(true); err != nil {
		stopTree()
		for range unpacked { // It fails because the download did.
		}
		return tree, err
	}
	if err = <-unpacked; err != nil && ctx.Err() == nil && !errors.Is(err, syscall.ENOSPC) {
		// It may have read bytes that were later found wrong and fetched again.
		f.dropFollowers()
		tree, err = f.session.Unpack(ctx, env, f.openers(ctx), kin)
	}
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w; the download is kept, and --no-unpack pulls it without a tree", err)
	}
	return tree, err
}

func (f *fetcher) dropFollowers() {
	for _, a := range f.arrivals {
		if reader := a.reader.Swap(nil); reader != nil {
			_ = (*reader).Close()
		}
	}
}

// survey learns the sizes of what is missing, so that a lack of room shows at once.
func (f *fetcher) survey(ctx context.Context, objects []store.Digest) error {
	free, err := f.session.Store().FreeBytes()
	if err != nil {
		return err
	}
	f.room.Store(free)
	f.arrivals = map[store.Digest]*arrival{}
	for _, digest := range objects {
		f.arrivals[digest] = &arrival{ready: make(chan struct{})}
	}
	return each(ctx, lookups, objects, func(ctx context.Context, _ int, digest store.Digest) error {
		if _, present := f.session.ObjectSize(digest); present {
			return nil
		}
		size, err := f.stat(ctx, objectBlob(digest))
		if err != nil {
			return f.blame(err)
		}
		return f.expect(digest, size)
	})
}

// expect notes an object's size when it first becomes known, and reserves room for it.
func (f *fetcher) expect(digest store.Digest, size int64) error {
	a := f.arrivals[digest]
	if a.reserved || size <= 0 {
		return nil
	}
	a.size, a.reserved = size, true
	f.tally.reach(digest, 0, size)
	needed := min(size, 1<<60)
	if slices.Contains(f.tars, digest) {
		needed *= f.copies
	}
	if left := f.room.Add(f.session.PartialSize(digest) - needed); left < 0 {
		return store.Errorf(syscall.ENOSPC, "the pull needs %s more than is free in %s; run `karapacectl gc` or make room, then pull again",
			humanize.Bytes(uint64(-left)), f.session.Store().Root())
	}
	return nil
}

func (f *fetcher) fetch(ctx context.Context, digest store.Digest) error {
	a := f.arrivals[digest]
	in, err := f.session.Receive(ctx, digest)
	if err != nil {
		return err
	}
	if in == nil {
		size, _ := f.session.ObjectSize(digest)
		f.tally.skipped(size)
		f.tally.reach(digest, a.size, 0) // Another pull may have brought it since the survey.
		close(a.ready)
		return nil
	}
	defer in.Close()
	if slices.Contains(f.tars, digest) {
		reader, err := in.Follow()
		if err != nil {
			return err
		}
		a.reader.Store(&reader)
	}
	close(a.ready)
	return f.receive(ctx, digest, in)
}

func (f *fetcher) openers(ctx context.Context) []layertar.Opener {
	var openers []layertar.Opener
	var done int64
	for _, digest := range f.tars {
		openers = append(openers, func() (reader io.ReadCloser, err error) {
			a := f.arrivals[digest]
			select {
			case <-a.ready:
			case <-ctx.Done():
				return nil, ctx.Err()
			}
			if arriving := a.reader.Swap(nil); arriving != nil {
				reader = *arriving
			} else if reader, err = f.session.OpenObject(digest); err != nil {
				return nil, err
			}
			return &unpackProgress{ReadCloser: reader, fetcher: f, done: &done}, nil
		})
	}
	return openers
}

// unpackProgress reports the unpacking that is left once the downloads are over.
type unpackProgress struct {
	io.ReadCloser
	fetcher *fetcher
	done    *int64
	total   int64
}

func (u *unpackProgress) Read(p []byte) (int, error) {
	n, err := u.ReadCloser.Read(p)
	if *u.done += int64(n); u.fetcher.fetched.Load() {
		if u.total == 0 {
			for _, digest := range u.fetcher.tars {
				size, _ := u.fetcher.session.ObjectSize(digest)
				u.total += size
			}
		}
		u.fetcher.tally.progress(Unpacking, *u.done, u.total)
	}
	return n, err
}
