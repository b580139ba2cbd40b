package packed

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"karapace.org/karapace/internal/unpacker"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/tally"
)

// ReviveOptions adjusts Revive.
type ReviveOptions struct {
	// Progress, which may be nil, hears of the bytes rebuilt.
	Progress func(done, total int64)
	// UnpackAs is the name that the version is about to take, if any. Its tree is then unpacked beside the
	// rebuilding. That may fail in silence: the caller finds the tree missing, tries again and reports why.
	UnpackAs store.Name
}

// Revive moves a version back into the store, where it is a dropped environment that the session has pinned.
func (l *Locked) Revive(
	ctx context.Context, session *store.Session, id store.EnvID, opts ReviveOptions,
) (store.Metadata, error) {
	version, err := l.Get(id)
	if err != nil {
		return store.Metadata{}, err
	}

	r := rebuilder{Archive: l.Archive, ctx: ctx, session: session}
	if opts.Progress != nil {
		r.rebuilt.Report = func(done int64) { opts.Progress(done, r.total) }
	}
	chains, err := r.plan(version)
	if err == nil {
		err = r.rebuildAll(version, chains, opts.UnpackAs)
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

	// The plain objects are now the roots of the earlier versions, whose chains grow shorter.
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
	ctx     context.Context
	session *store.Session
	rebuilt tally.Counter
	total   int64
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
	_, err := session.ReadObject(found.root)
	if damage, ok := errors.AsType[*store.Damage](err); ok {
		damage.Kind = BaseFile
		return damage
	}
	return nil
}

// rebuildAll returns once the objects are in the store, and any unpacking has ended.
func (r *rebuilder) rebuildAll(version Version, chains []chain, unpackAs store.Name) error {
	var tree *unpacker.Tree
	if env := version.Metadata; unpackAs != "" && !env.MadeByOriginal() {
		tars, err := version.tars()
		if err != nil {
			return err
		}

		env.Name = unpackAs
		tree = unpacker.Start(r.ctx, r.session, env, tars)
		defer tree.Close()
		for _, tar := range tars {
			if _, plain := r.session.ObjectSize(tar); plain {
				_ = tree.Announce(tar, nil) // Only following one can fail.
			}
		}
	}

	for _, found := range chains {
		if err := r.receive(found, tree); err != nil {
			return err
		}
	}
	if tree != nil {
		_, _ = tree.Finish(r.ctx, func(int64, int64) {})
	}
	return nil
}

// tars returns those of the version's tree, the lowest first.
func (v Version) tars() (tars []store.Digest, err error) {
	for _, key := range v.Metadata.TreeLayers() {
		layer, err := store.ParseLayer(key, v.Layers[key])
		if err != nil {
			return nil, err
		}
		if !layer.TarHash.IsZero() {
			tars = append(tars, layer.TarHash)
		}
	}
	return tars, nil
}

// receive rebuilds an object from its first byte, unless a pull has just brought it.
func (r *rebuilder) receive(found chain, tree *unpacker.Tree) error {
	incoming, err := r.session.Receive(r.ctx, found.deltas[0])
	if incoming == nil {
		return cmp.Or(err, tree.Announce(found.deltas[0], nil))
	}
	defer incoming.Close()

	if err := errors.Join(incoming.Rewind(0), tree.Announce(found.deltas[0], incoming)); err != nil {
		return err
	}
	if err := r.rebuild(found, incoming); err != nil {
		return errors.Join(err, incoming.Rewind(0))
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
	return applyDelta(r.ctx, io.MultiWriter(w, &r.rebuilt), r.deltaPath(object), base)
}
