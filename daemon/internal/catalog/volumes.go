package catalog

import (
	"errors"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/volumes"
	"karapace.org/karapace/store"
)

// Volumes returns those of a name, which may be out of use, or of all names for "".
func (c *Catalog) Volumes(name store.Name) ([]volumes.Volume, error) {
	if name != "" {
		return c.volumes.Of(name)
	}
	names, err := c.volumes.Names()
	if err != nil {
		return nil, err
	}
	return c.volumes.Of(names...)
}

// Mounted returns the volumes that a session of an environment has: those of all its names,
// which share their changes too, or for an earlier version those of the name that it had.
func (c *Catalog) Mounted(listing store.Listing, env store.Metadata) ([]volumes.Volume, error) {
	owners, err := c.volumes.Names()
	if err != nil || len(owners) == 0 {
		return nil, err
	}

	env, _ = listing.Get(env.ID)
	names := slices.DeleteFunc(listing.Names(env), func(name store.Name) bool { return history.IsKeptName(name, env.ID) })
	if len(names) == 0 {
		reader := c.reader(listing)
		names = slices.DeleteFunc(owners, func(name store.Name) bool {
			_, had := reader.read(name).Find(env.ID)
			return !had
		})
	}

	found, err := c.volumes.Of(names...)
	return slices.CompactFunc(found, func(a, b volumes.Volume) bool { return a.Path == b.Path }), err
}

// RequireIdle refuses volumes that a running environment has, other than except.
func (c *Catalog) RequireIdle(listing store.Listing, wanted []volumes.Volume, except store.EnvID) error {
	for _, env := range listing.Environments {
		if env.State != store.Running || env.ID == except || len(wanted) == 0 {
			continue
		}
		mounted, err := c.Mounted(listing, env)
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(mounted, func(v volumes.Volume) bool { return slices.Contains(wanted, v) }); i >= 0 {
			return store.Errorf(store.ErrBusy, "%s is running with the volume %s; end that with `karapacectl stop %[1]s`",
				env.Label(), mounted[i].Path)
		}
	}
	return nil
}

// AddVolume gives env's name a volume whose content has been staged, if env still has the name.
func (c *Catalog) AddVolume(env store.Metadata, path, staged string) (volumes.Volume, error) {
	unlock, listing, err := c.begin()
	if err != nil {
		return volumes.Volume{}, err
	}
	defer unlock()

	if holders := listing.Holders(env.Name); len(holders) == 0 || holders[0].ID != env.ID {
		return volumes.Volume{}, store.Errorf(store.ErrBusy, "%s has moved meanwhile; try again", env.Name)
	}
	return c.volumes.Add(staged, env.Name, path, env.ID)
}

// RemoveVolume deletes a volume with its data.
func (c *Catalog) RemoveVolume(volume volumes.Volume) error {
	defer c.volumes.EmptyTrash()
	unlock, listing, err := c.begin()
	if err != nil {
		return err
	}
	defer unlock()

	if err := c.RequireIdle(listing, []volumes.Volume{volume}, store.EnvID{}); err != nil {
		return err
	}
	return c.volumes.Discard(volume)
}

// checkVolumes refuses a change that would take volumes away unasked, or hand a name those of one that is gone.
func (c *Catalog) checkVolumes(listing store.Listing, intent change) error {
	own, err := c.volumes.Of(intent.From)
	if err != nil || intent.From == intent.To {
		return err
	}

	if intent.To != "" {
		others, err := c.volumes.Of(intent.To)
		if len(others) > 0 && len(own) > 0 {
			err = store.Errorf(store.ErrExists, "the name %s has the volume %s; choose another name, or remove that with "+
				"`karapacectl volume remove %[1]s %[2]s`", intent.To, others[0].Path)
		}
		return err
	}

	if len(own) > 0 && !intent.WithVolumes {
		return store.Errorf(store.ErrBusy, "%s has the volume %s; use --force to remove it with its data", intent.From, own[0].Path)
	}
	return c.RequireIdle(listing, own, store.EnvID{})
}

// handOverVolumes follows a change that has been made.
func (c *Catalog) handOverVolumes(gone change) error {
	if gone.To != "" {
		return c.volumes.Move(gone.From, gone.To)
	}
	if !gone.WithVolumes {
		return nil // They wait for the name to come back, or for `volume remove`.
	}

	own, err := c.volumes.Of(gone.From)
	for _, volume := range own {
		err = errors.Join(err, c.volumes.Discard(volume))
	}
	return err
}
