package ops

import (
	"context"
	"errors"

	"karapace.org/karapace/daemon/internal/packed"
	"karapace.org/karapace/store"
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
	return findOrRevive(t.ctx, t.session, id.String(), func(done, total int64) { t.progress("rebuild", done, total) })
}

// findOrRevive is session.Find, and also knows the ids of packed versions. progress may be nil.
func findOrRevive(
	ctx context.Context, session *store.Session, query string, progress func(done, total int64),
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
	return archive.Revive(ctx, session, id, progress)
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
