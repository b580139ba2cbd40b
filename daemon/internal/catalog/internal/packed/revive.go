package packed

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// ReviveOptions adjusts Revive. Both functions may be nil.
type ReviveOptions struct {
	// Progress hears of the bytes rebuilt.
	Progress func(done, total int64)
	// Unpack runs beside the rebuilding, and reads the tree's tars, lowest first, as they are made.
	// A tar ends in an error unless it has matched its key.
	Unpack func(env store.Metadata, tars []layertar.Opener)
}

// Revive moves a version back into the store, where it is a dropped environment that the session has pinned.
func (l *Locked) Revive(
	ctx context.Context, session *store.Session, id store.EnvID, opts ReviveOptions,
) (store.Metadata, error) {
	version, err := l.Get(id)
	if err != nil {
		return store.Metadata{}, err
	}

	r := rebuilder{Archive: l.Archive, ctx: ctx, session: session, progress: opts.Progress}
	chains, err := r.plan(version)
	if err == nil {
		err = r.rebuildAll(version, chains, opts.Unpack)
	}
	if damage, ok := errors.AsType[*store.Damage](err); ok && Owns(store.Problem{Damage: damage}) {
		return store.Metadata{}, store.Errorf(store.ErrIntegrity,
			"version %s cannot be rebuilt: %s; pull it again by its id, or `karapacectl rm` it", id.Short(), damage.Finding())
	}
	if err != nil {
		return store.Metadata{}, err
	}

	env, err := session.Reinstate(ctx, version.DroppedVersion)
	if err != nil {
		return store.Metadata{}, err
	}

	// The plain objects are now the roots of the older versions, whose chains grow shorter.
	for _, rebuilt := range chains {
		if err := removeDurably(l.deltaPath(rebuilt.deltas[0])); err != nil {
			return store.Metadata{}, err
		}
	}
	return env, l.Remove(id)
}

// rebuilder makes the plain objects of one version.
type rebuilder struct {
	Archive
	ctx         context.Context
	session     *store.Session
	progress    func(done, total int64)
	done, total int64
}

// plan returns a chain for each object that the store lacks, and checks their deltas before any work is done.
func (r *rebuilder) plan(version Version) (chains []chain, err error) {
	for _, object := range version.Objects {
		if _, plain := r.session.ObjectSize(object); plain {
			continue
		}
		found, err := r.chainOf(object, nil)
		if err != nil {
			return nil, err
		}
		found = shorten(r.session, found)
		if damage := r.checkChain(r.session, found); damage != nil {
			return nil, damage
		}

		for _, step := range found.deltas {
			header, _ := r.readHeader(step) // It has just been checked.
			r.total += header.Size
		}
		chains = append(chains, found)
	}
	return chains, nil
}

// shorten ends a chain at the first object that is plain again, as after a pull of that version.
func shorten(session *store.Session, long chain) chain {
	for i, object := range long.deltas {
		if _, plain := session.ObjectSize(object); plain {
			return chain{deltas: long.deltas[:i], root: object}
		}
	}
	return long
}

// checkChain returns the first part of a chain that is damaged or missing. It does not read the root.
func (a Archive) checkChain(session *store.Session, found chain) *store.Damage {
	for _, object := range found.deltas {
		if damage := a.checkDelta(object); damage != nil {
			return damage
		}
	}
	return a.checkRoot(session, found)
}

// checkRoot names the object at the end of a chain, if it is neither in the store nor a delta.
func (a Archive) checkRoot(session *store.Session, found chain) *store.Damage {
	if _, plain := session.ObjectSize(found.root); plain || found.root.IsZero() {
		return nil
	}
	return &store.Damage{Kind: BaseFile, Key: found.root, Path: a.objectPath(found.root), Cause: fs.ErrNotExist}
}

// rebuildAll returns once the objects are in the store and unpack, which may be nil, has ended.
func (r *rebuilder) rebuildAll(version Version, chains []chain, unpack func(store.Metadata, []layertar.Opener)) error {
	arriving := newArrivals(r.session)
	defer arriving.finish()

	for _, found := range chains {
		if err := arriving.expect(r.ctx, found.deltas[0]); err != nil {
			return err
		}
	}
	if unpack != nil {
		if err := arriving.startUnpacking(version, unpack); err != nil {
			return err
		}
	}

	for _, found := range chains {
		if incoming := arriving.objects[found.deltas[0]]; incoming != nil {
			if err := r.rebuild(found, incoming); err != nil {
				return errors.Join(err, incoming.Rewind(0))
			}
		}
	}
	return nil
}

// rebuild applies a chain from its root on. The objects in between go to temporary files, two at a time.
func (r *rebuilder) rebuild(found chain, incoming *store.Incoming) error {
	base, closeBase := (*io.SectionReader)(nil), func() error { return nil }
	defer func() { _ = closeBase() }()
	if !found.root.IsZero() {
		root, err := r.session.OpenObject(found.root)
		if err != nil {
			return err
		}
		base, closeBase = root.Unverified(), root.Close
	}

	for _, between := range slices.Backward(found.deltas[1:]) {
		file, err := r.session.TempFile()
		if err != nil {
			return err
		}
		err = r.apply(file, between, base)
		_ = closeBase()
		length, _ := file.Seek(0, io.SeekCurrent)
		base, closeBase = io.NewSectionReader(file, 0, length), file.Close
		if err != nil {
			return r.explain(found, err)
		}
	}

	wanted := found.deltas[0]
	err := r.apply(incoming, wanted, base)
	if err == nil {
		err = incoming.Commit()
	}
	if errors.Is(err, store.ErrIntegrity) {
		err = r.damagedDelta(wanted, err)
	}
	return r.explain(found, err)
}

// explain prefers damage to the root, which nobody has read so far, to the error that it caused.
func (r *rebuilder) explain(found chain, err error) error {
	if err == nil || found.root.IsZero() {
		return err
	}
	if damage := r.session.VerifyObject(r.ctx, found.root); errors.Is(damage, store.ErrIntegrity) {
		return damage
	}
	return err
}

func (r *rebuilder) apply(w io.Writer, object store.Digest, base *io.SectionReader) error {
	return applyDelta(r.ctx, io.MultiWriter(w, r), r.deltaPath(object), base)
}

// Write counts rebuilt bytes.
func (r *rebuilder) Write(p []byte) (int, error) {
	r.done += int64(len(p))
	if r.progress != nil {
		r.progress(r.done, r.total)
	}
	return len(p), nil
}
