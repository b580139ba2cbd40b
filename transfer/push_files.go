package transfer

import (
	"context"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/store/tally"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/internal/ability"
	"karapace.org/karapace/transfer/wire"
)

// sendAsFiles sends an object to a remote that only stores what it is given. Such a
// remote checks nothing and makes no deltas, so the pusher does both.
func (u *uploader) sendAsFiles(ctx context.Context, digest store.Digest) error {
	object, err := openVerified(ctx, u.session, digest)
	if err != nil {
		return err
	}
	defer object.close()

	var hasDelta bool
	dir, _ := u.client.remote.(directory)
	keeper, keeps := u.client.remote.(DeltaKeeper)
	attacher, attaches := u.client.remote.(ability.DeltaAttacher)

	switch {
	case object.bytes.Size() < minDeltaSize:
		err = u.putPlain(ctx, object)
	case u.compact && digest != u.parcel.record.Metadata.ManifestHash:
		hasDelta, err = u.putOnlyStreams(ctx, dir, object)
	case attaches:
		hasDelta, err = u.putAndAttach(ctx, attacher, object)
	case keeps:
		hasDelta, err = u.putPlainAndStreams(ctx, keeper, object)
	default:
		err = u.putPlain(ctx, object)
	}
	if err != nil {
		return err
	}

	u.meter.countMoved(object.bytes.Size(), 0, hasDelta)
	return nil
}

// watched returns the object with every read reported as progress.
func (u *uploader) watched(object content) content {
	reader := watchedReader{object.bytes, func(end int64) { u.meter.advance(object.digest, end) }}
	return content{digest: object.digest, bytes: io.NewSectionReader(reader, 0, object.bytes.Size())}
}

func (u *uploader) putPlain(ctx context.Context, object content) error {
	return retry(ctx, func() error {
		return u.client.remote.Put(ctx, objectBlob(object.digest), u.watched(object).bytes)
	})
}

// putPlainAndStreams is for an ordinary directory. It compresses while the plain copy is written.
func (u *uploader) putPlainAndStreams(ctx context.Context, keeper DeltaKeeper, object content) (bool, error) {
	var hasDelta bool
	group, ctx := panics.WithContext(ctx)

	group.Go(func() error { return u.putPlain(ctx, object) })
	group.Go(func() (err error) {
		hasDelta, err = u.putStreams(ctx, keeper, object)
		return err
	})

	err := group.Wait()
	return hasDelta, err
}

// putStreams leaves the object as a delta from its last version,
// and compressed unless a first pull can go by way of that version.
func (u *uploader) putStreams(ctx context.Context, keeper DeltaKeeper, object content) (hasDelta bool, err error) {
	var written tally.Counter
	defer func() { u.meter.countStream(written.Bytes) }()

	base, hasDelta := u.openBase(ctx, object)
	defer base.close()

	// A forced push mends the object without the help of any other.
	dir, isDirectory := keeper.(directory)
	mayGoForward := hasDelta && isDirectory && !u.force
	if !mayGoForward {
		if err := putCompressed(ctx, keeper, object, &written); err != nil || !hasDelta {
			return false, err
		}
	}

	// Release 0.1.0 finds no delta in a directory's newer list, and takes the plain copy.
	put, format := keeper.PutDelta, delta.KPD1
	if isDirectory {
		put, format = dir.PutStream, delta.KPD2
	}
	err = put(ctx, object.digest, object.bytes.Size(), wire.Base(base.digest), func(w io.Writer) error {
		return streamWriter(ctx, object, base, format)(io.MultiWriter(w, &written))
	})

	switch {
	case err != nil || !mayGoForward:
		return true, err
	case u.client.isShortWay(ctx, object.digest, base.digest):
		return true, setSource(ctx, dir, object.digest, base.digest)
	}
	return true, putCompressed(ctx, keeper, object, &written)
}

// putOnlyStreams is for a compact directory. The compressed object lets the new version stand alone.
func (u *uploader) putOnlyStreams(ctx context.Context, dir directory, object content) (hasDelta bool, err error) {
	size := object.bytes.Size()

	compress := streamWriter(ctx, u.watched(object), content{}, delta.KPD1)
	if err := dir.PutStream(ctx, object.digest, size, wire.Base{}, compress); err != nil {
		return false, err
	}
	// An older client may have left a plain copy, which would be preferred even if it is the damaged one.
	if err := dir.DeletePlain(ctx, object.digest); err != nil {
		return false, err
	}

	base, found := u.openBase(ctx, object)
	if !found {
		return false, nil
	}
	defer base.close()

	write := streamWriter(ctx, object, base, delta.KPD2)
	if err := dir.PutStream(ctx, object.digest, size, wire.Base(base.digest), write); err != nil {
		return false, err
	}

	u.mu.Lock()
	defer u.mu.Unlock()
	u.successions = append(u.successions, succession{older: base.digest, newer: object.digest})
	return true, nil
}

// putAndAttach is for a registry. The delta goes first, so that the object's manifest is written once.
func (u *uploader) putAndAttach(
	ctx context.Context, attacher ability.DeltaAttacher, object content,
) (hasDelta bool, err error) {
	base, hasDelta := u.openBase(ctx, object)
	if hasDelta {
		write := streamWriter(ctx, object, base, delta.KPD2)
		err = retry(ctx, func() error {
			return attacher.AttachDelta(ctx, object.digest, object.bytes.Size(), wire.Base(base.digest), write)
		})
		base.close()
	}
	if err != nil {
		return false, err
	}
	return hasDelta, u.putPlain(ctx, object)
}

// openBase opens the likeliest earlier version of an object that the remote has too.
// A delta is only a short cut, so any failure just rules that base out.
func (u *uploader) openBase(ctx context.Context, object content) (base content, found bool) {
	for _, digest := range u.bases.candidates(u.session, object.digest, object.bytes.Size()) {
		theirs, err := u.client.findObject(ctx, digest)
		if err != nil || !deltaPolicy(nil).Worth(object.bytes.Size(), theirs.size) {
			continue
		}

		if base, err := u.client.openAnyCopy(ctx, u.session, digest); err == nil {
			return base, true
		}
	}
	return content{}, false
}

// openAnyCopy opens a verified copy of an object: the store's, or else the remote's.
// One download by a pusher with a new store, as in CI, spares everyone who pulls a whole one.
func (c *Client) openAnyCopy(ctx context.Context, session *store.Session, digest store.Digest) (content, error) {
	object, err := openVerified(ctx, session, digest)
	if err == nil {
		return object, nil
	}

	if keeper, isNear := c.remote.(DeltaKeeper); isNear {
		if plain, err := openPlainCopy(keeper, digest); err == nil {
			return plain, nil
		}
	}

	steps, err := c.routeFromNothing(ctx, digest)
	if err != nil {
		return content{}, err
	}
	return c.replay(ctx, session, content{}, steps)
}

func openPlainCopy(keeper DeltaKeeper, digest store.Digest) (content, error) {
	file, err := keeper.OpenObject(digest)
	if err != nil {
		return content{}, err
	}

	hasher := store.NewHasher()
	size, err := io.CopyBuffer(hasher, struct{ io.Reader }{file}, make([]byte, maxStep))
	if err == nil && store.Digest(hasher.Sum(nil)) != digest {
		err = store.Errorf(store.ErrIntegrity, "%s does not match its key", file.Name())
	}
	if err != nil {
		_ = file.Close()
		return content{}, err
	}
	return content{digest: digest, bytes: io.NewSectionReader(file, 0, size), file: file}, nil
}

// shrinkOlderVersions follows a push to a compact directory.
func (u *uploader) shrinkOlderVersions(ctx context.Context) error {
	dir, ok := u.client.remote.(directory)
	if !ok || len(u.successions) == 0 {
		return nil
	}

	c := compactor{client: u.client, dir: dir, session: u.session}
	return c.shrinkAll(ctx, u.successions, func() {})
}

type watchedReader struct {
	io.ReaderAt
	reached func(end int64)
}

func (w watchedReader) ReadAt(p []byte, at int64) (int, error) {
	n, err := w.ReaderAt.ReadAt(p, at)
	w.reached(at + int64(n))
	return n, err
}
