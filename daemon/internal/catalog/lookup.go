package catalog

import (
	"cmp"
	"errors"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog/internal/packed"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/store"
)

// Packed is an earlier version that is held as deltas.
type Packed = packed.Version

// Found is an environment that has been looked up.
type Found struct {
	// Metadata has the name that the environment was found by, or else its first.
	store.Metadata
	// Packed is nil for a version that is in the store as it is.
	Packed *Packed
	// Listing is the store at that moment.
	Listing store.Listing
}

// Find takes a name, an id or a unique prefix of one. It writes nothing and pins nothing.
func (c *Catalog) Find(query string) (Found, error) {
	listing, err := c.store.List()
	if err != nil {
		return Found{}, err
	}
	env, notPlain := listing.Find(query)
	if slices.Contains(listing.Names(env), store.Name(query)) {
		env.Name = store.Name(query)
	}
	if !errors.Is(notPlain, store.ErrNotFound) {
		return Found{Metadata: env, Listing: listing}, notPlain
	}

	id, isPacked, err := c.packed.Find(query)
	if !isPacked {
		return Found{}, cmp.Or(err, notPlain)
	}
	version, err := c.packed.Get(id)
	return Found{Metadata: version.Metadata, Packed: &version, Listing: listing}, err
}

// SureDigits is how much of an id it takes to remove or replace something.
const SureDigits = 6

// FindSurely is Find for a caller that removes or replaces. A short word that is no name may
// be a name that has gone, or a slip, and is not taken for the start of some other environment's id.
func (c *Catalog) FindSurely(query string) (Found, error) {
	found, err := c.Find(query)
	if found.Name != store.Name(query) && len(query) < SureDigits && !errors.Is(err, store.ErrNotFound) {
		if listing, listErr := c.store.List(); listErr == nil && len(listing.Holders(store.Name(query))) == 0 {
			return Found{}, store.Errorf(store.ErrNotFound, "there is no environment %q; `karapacectl list` shows "+
				"those in the store, and this takes a name or at least %d digits of an id", query, SureDigits)
		}
	}
	return found, err
}

// List returns the plain environments and the packed ones.
func (c *Catalog) List() (store.Listing, []Packed, error) {
	listing, err := c.store.List()
	if err != nil {
		return listing, nil, err
	}
	versions, err := c.packed.Versions(listing)
	return listing, versions, err
}

// Held returns every version that the store can still give, plain or packed.
func (c *Catalog) Held() (map[store.EnvID]store.Metadata, error) {
	listing, versions, err := c.List()
	held := map[store.EnvID]store.Metadata{}
	for _, env := range listing.Environments {
		held[env.ID] = env
	}
	whole, wholeErr := c.packed.Whole(versions)
	for _, version := range whole {
		held[version.ID()] = version.Metadata
	}
	return held, cmp.Or(err, wholeErr)
}

// PackedSize returns the room that the packed versions take.
func (c *Catalog) PackedSize() int64 { return c.packed.Size() }

// Pin looks an environment up in a new session, which the caller closes. A packed version is rebuilt first.
func (c *Catalog) Pin(query string) (*store.Session, store.Metadata, error) {
	session, err := c.store.Begin()
	if err != nil {
		return nil, store.Metadata{}, err
	}
	env, err := c.findOrRevive(jobs.Unlisted(c.jobs.Context(), session), query, "")
	if err != nil {
		session.Close()
	}
	return session, env, err
}

// StartJob starts a job on one environment, which stays pinned. check, which may be nil, can refuse it at once.
// A packed version is rebuilt inside the job, which can show that and be cancelled.
func StartJob[R any](
	c *Catalog, spec jobs.Spec, query string,
	check func(store.Metadata) error, work func(*jobs.Task, store.Metadata) (R, error),
) (*jobs.Job, error) {
	session, err := c.store.Begin()
	if err != nil {
		return nil, err
	}
	env, err := session.Find(query)
	isPlain := err == nil
	if errors.Is(err, store.ErrNotFound) {
		var found Found
		found, err = c.Find(query)
		env = found.Metadata
	}
	if err == nil && check != nil {
		err = check(env)
	}
	if err != nil {
		session.Close()
		return nil, err
	}

	spec.Subject, spec.Session = env.Label(), session
	return jobs.Start(c.jobs, spec, func(t *jobs.Task) (result R, err error) {
		if !isPlain {
			if env, err = c.Revive(t, env.ID); err != nil {
				return result, err
			}
		}
		return work(t, env)
	})
}

// Revive returns a version, plain and pinned. It fails with store.ErrNotFound if that is gone.
func (c *Catalog) Revive(t *jobs.Task, id store.EnvID) (store.Metadata, error) {
	return c.findOrRevive(t, id.String(), "")
}

// ReviveToRun is Revive for a version that is about to take a name. As in a pull, a packed
// one is unpacked while it is rebuilt, and shares unchanged files with the name's present tree.
func (c *Catalog) ReviveToRun(t *jobs.Task, id store.EnvID, name store.Name) (store.Metadata, error) {
	return c.findOrRevive(t, id.String(), name)
}

func (c *Catalog) findOrRevive(t *jobs.Task, query string, unpackAs store.Name) (store.Metadata, error) {
	env, err := t.Session.Find(query)
	if !errors.Is(err, store.ErrNotFound) {
		return env, err
	}
	found, err := c.Find(query)
	if err != nil {
		return store.Metadata{}, err
	}

	archive, err := c.packed.Lock(t.Ctx)
	if err != nil {
		return store.Metadata{}, err
	}
	defer archive.Unlock()

	// Another job may have revived it meanwhile.
	if env, err := t.Session.Find(found.ID.String()); err == nil {
		return env, nil
	}
	progress := func(done, total int64) { t.Progress("rebuild", done, total) }
	return archive.Revive(t.Ctx, t.Session, found.ID, packed.ReviveOptions{Progress: progress, UnpackAs: unpackAs})
}
