package catalog

import (
	"errors"
	"log/slog"
	"sync"

	"karapace.org/karapace/store"
)

// Rename gives an environment another name.
func (c *Catalog) Rename(query string, name store.Name) (store.Metadata, error) {
	if _, err := store.ParseName(string(name)); err != nil {
		return store.Metadata{}, err
	}
	session, _, err := c.Pin(query)
	if err != nil {
		return store.Metadata{}, err
	}
	defer session.Close()

	c.Tidy() // So that the old name is the only one that is gone afterwards.
	env, err := c.store.Rename(query, name)
	if err == nil {
		c.tidy(name)
	}
	return env, err
}

// SetState freezes or archives an environment, or undoes that.
func (c *Catalog) SetState(query string, state store.State) (store.Metadata, error) {
	session, _, err := c.Pin(query)
	if err != nil {
		return store.Metadata{}, err
	}
	defer session.Close()
	return c.store.SetState(query, state)
}

// Remove deletes an environment, or one of its names.
func (c *Catalog) Remove(query string, force bool) (store.Removal, error) {
	defer c.Tidy()

	// Every error of the look-up comes again below, where force may get past it.
	if found, err := c.Find(query); err == nil && found.RefCount == 0 && found.Name == "" {
		return store.Removal{ID: found.ID}, c.removeEarlier(found.ID, force)
	}
	removal, err := c.store.Remove(query, force)
	if _, wasPacked, _ := c.packed.Find(removal.ID.String()); wasPacked && removal.KeptAs == "" {
		err = c.removeEarlier(removal.ID, force) // It had been pulled again, and must not come back.
	}
	return removal, err
}

// removeEarlier removes a version that has no name, plain or packed.
func (c *Catalog) removeEarlier(id store.EnvID, force bool) error {
	// The lock also waits for the packer, whose pin would make the version seem in use.
	archive, err := c.packed.Lock(c.jobs.Context())
	if err != nil {
		return err
	}
	defer archive.Unlock()

	if _, err := c.store.Remove(id.String(), force); err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	return archive.Remove(id)
}

// Tidy removes what belonged to names that are gone.
func (c *Catalog) Tidy() { c.tidy("") }

func (c *Catalog) tidy(successor store.Name) {
	list := sync.OnceValues(c.store.List)
	exists := func(name store.Name) bool {
		listing, err := list()
		return err != nil || len(listing.Damaged) > 0 || len(listing.Holders(name)) > 0
	}
	if err := errors.Join(c.tidyRecords(), c.Launchers.Follow(exists, successor)); err != nil {
		slog.Warn("could not tidy up after a name", "error", err)
	}
}
