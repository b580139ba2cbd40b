package catalog

import (
	"errors"

	"karapace.org/karapace/store"
)

// Rename gives an environment another name, with all that belongs to the old one.
func (c *Catalog) Rename(query string, name store.Name) (store.Metadata, error) {
	if _, err := store.ParseName(string(name)); err != nil {
		return store.Metadata{}, err
	}
	found, err := c.FindSurely(query)
	if err != nil {
		return store.Metadata{}, err
	}
	for _, holder := range found.Listing.Holders(name) {
		if holder.ID != found.ID {
			return store.Metadata{}, store.Errorf(store.ErrExists,
				"the name %s belongs to environment %s; rename or remove that one first", name, holder.ID.Short())
		}
	}

	session, env, err := c.Pin(query)
	if err != nil {
		return store.Metadata{}, err
	}
	defer session.Close()

	err = c.change(change{From: env.Name, To: name}, func() (err error) {
		env, err = c.store.Rename(query, name)
		return err
	})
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

// Remove deletes an environment, or one of its names, with all that belongs to the name.
func (c *Catalog) Remove(query string, force bool) (removal store.Removal, err error) {
	// Any other error of the look-up comes again below, where force may get past it.
	found, err := c.FindSurely(query)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return removal, err
	case err == nil && found.RefCount == 0 && found.Name == "":
		return store.Removal{ID: found.ID}, c.removeEarlier(found.ID, force)
	}

	defer c.volumes.EmptyTrash()
	err = c.change(change{From: found.Name, WithVolumes: force}, func() (err error) {
		removal, err = c.store.Remove(query, force)
		return err
	})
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
