package transfer

import (
	"context"
	"io"
	"sync/atomic"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// unpacker makes an environment's tree from tars that may still be arriving.
type unpacker struct {
	session   *store.Session
	env       store.Metadata
	relatives []store.Metadata
	order     []store.Digest
	tars      map[store.Digest]*arrivingTar

	progress Progress
	// downloadsDone starts the reports of progress. Until then the download is what the user waits for.
	downloadsDone atomic.Bool
	done, total   int64
}

// arrivingTar hands a tar from its download to the unpacker.
type arrivingTar struct {
	// announced is closed once the download has begun, or has been found unnecessary.
	announced chan struct{}
	// reader follows the download. It is nil if the store has the tar, and once it is taken.
	reader atomic.Pointer[io.ReadCloser]
}

func newUnpacker(session *store.Session, plan pullPlan, tars []store.Digest, progress Progress) *unpacker {
	u := &unpacker{
		session:   session,
		env:       plan.env,
		relatives: plan.relatives,
		order:     tars,
		tars:      map[store.Digest]*arrivingTar{},
		progress:  progress,
	}
	// The store shares files with the version that is about to lose this name.
	u.env.Name = plan.claim.Name

	if plan.unpack {
		for _, digest := range tars {
			u.tars[digest] = &arrivingTar{announced: make(chan struct{})}
		}
	}
	return u
}

// announce tells the unpacker where to read an object: from incoming, or from the store if that is nil.
func (u *unpacker) announce(digest store.Digest, incoming *store.Incoming) error {
	tar, wanted := u.tars[digest]
	if !wanted {
		return nil
	}

	if incoming != nil {
		reader, err := incoming.Follow()
		if err != nil {
			return err
		}
		tar.reader.Store(&reader)
	}

	close(tar.announced)
	return nil
}

// dropArriving closes the readers that were not taken. A later unpack reads from the store.
func (u *unpacker) dropArriving() {
	for _, tar := range u.tars {
		if reader := tar.reader.Swap(nil); reader != nil {
			_ = (*reader).Close()
		}
	}
}

func (u *unpacker) unpack(ctx context.Context) (layertar.Report, error) {
	u.done = 0

	var openers []layertar.Opener
	for _, digest := range u.order {
		openers = append(openers, func() (io.ReadCloser, error) { return u.open(ctx, digest) })
	}
	return u.session.Unpack(ctx, u.env, openers, u.relatives)
}

func (u *unpacker) open(ctx context.Context, digest store.Digest) (io.ReadCloser, error) {
	tar := u.tars[digest]
	select {
	case <-tar.announced:
	case <-ctx.Done():
		return nil, ctx.Err()
	}

	if arriving := tar.reader.Swap(nil); arriving != nil {
		return reportingReader{*arriving, u.report}, nil
	}

	object, err := u.session.OpenObject(digest)
	if err != nil {
		return nil, err
	}
	return reportingReader{object, u.report}, nil
}

func (u *unpacker) report(read int) {
	u.done += int64(read)
	if !u.downloadsDone.Load() {
		return
	}

	if u.total == 0 {
		for _, digest := range u.order {
			size, _ := u.session.ObjectSize(digest)
			u.total += size
		}
	}
	u.progress(Unpacking, u.done, u.total)
}

type reportingReader struct {
	io.ReadCloser
	report func(read int)
}

func (r reportingReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	r.report(n)
	return n, err
}
