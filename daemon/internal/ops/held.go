package ops

import (
	"context"
	"errors"

	"karapace.org/karapace/daemon/internal/packed"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// This file lets operations take a packed version as they take any dropped one.

// heldVersions returns every version that the store can still give, plain or packed.
func (d *Daemon) heldVersions() (map[store.EnvID]store.Metadata, error) {
	listing, versions, err := d.listAll()
	held := map[store.EnvID]store.Metadata{}
	for _, env := range listing.Environments {
		held[env.ID] = env
	}
	for _, version := range versions {
		held[version.ID()] = version.Metadata
	}
	return held, err
}

// listAll returns the plain environments and the packed ones.
func (d *Daemon) listAll() (store.Listing, []packed.Version, error) {
	listing, err := d.store.List()
	if err != nil {
		return listing, nil, err
	}
	versions, err := packed.Of(d.store).Versions(listing)
	return listing, versions, err
}

// reviveVersion returns a held version, plain and pinned. It fails with store.ErrNotFound if that is gone.
func (t *task) reviveVersion(id store.EnvID) (store.Metadata, error) {
	return findOrRevive(t.ctx, t.session, id.String(), t.rebuildProgress)
}

func (t *task) rebuildProgress(done, total int64) { t.progress("rebuild", done, total) }

// reviveToRun is reviveVersion for a version that is about to take a name. As in a pull, a packed
// one is unpacked while it is rebuilt, and shares unchanged files with the name's present tree.
func (t *task) reviveToRun(id store.EnvID, name store.Name) (store.Metadata, error) {
	unpack := func(env store.Metadata, tars []layertar.Opener) {
		env.Name = name
		if listing, err := t.session.Store().List(); err == nil && env.DeriveID() == env.ID {
			// The caller finds the tree missing, tries again and reports what is wrong.
			_, _ = t.session.Unpack(t.ctx, env, tars, closestFirst(listing, env))
		}
	}

	opts := packed.ReviveOptions{Progress: t.rebuildProgress, Unpack: unpack}
	return findOrReviveWith(t.ctx, t.session, id.String(), opts)
}

// findOrRevive is session.Find, and also knows the ids of packed versions. progress may be nil.
func findOrRevive(
	ctx context.Context, session *store.Session, query string, progress func(done, total int64),
) (store.Metadata, error) {
	return findOrReviveWith(ctx, session, query, packed.ReviveOptions{Progress: progress})
}

func findOrReviveWith(
	ctx context.Context, session *store.Session, query string, opts packed.ReviveOptions,
) (store.Metadata, error) {
	env, notPlain := session.Find(query)
	id, isPacked, err := packedInstead(session.Store(), query, notPlain)
	if !isPacked {
		return env, err
	}

	archive, err := packed.Of(session.Store()).Lock(ctx)
	if err != nil {
		return store.Metadata{}, err
	}
	defer archive.Unlock()

	// Another job may have revived it meanwhile.
	if env, err := session.Find(id.String()); err == nil {
		return env, nil
	}
	return archive.Revive(ctx, session, id, opts)
}

// packedInstead follows a look-up in the store that ended with lookupErr. It
// returns the packed version that the query means, or else the error to report.
func packedInstead(st *store.Store, query string, lookupErr error) (id store.EnvID, isPacked bool, err error) {
	if !errors.Is(lookupErr, store.ErrNotFound) {
		return store.EnvID{}, false, lookupErr
	}
	id, isPacked, err = packed.Of(st).Find(query)
	if err == nil && !isPacked {
		err = lookupErr
	}
	return id, isPacked && err == nil, err
}

// removeDropped removes a version that has no name, from the store and from the archive.
func (d *Daemon) removeDropped(id store.EnvID, force bool) error {
	// The lock also waits for the packer, whose pin would make the version seem in use.
	archive, err := packed.Of(d.store).Lock(d.ctx)
	if err != nil {
		return err
	}
	defer archive.Unlock()

	if _, err := d.store.Remove(id.String(), force); err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	return archive.Remove(id)
}
