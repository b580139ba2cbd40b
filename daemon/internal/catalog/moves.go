package catalog

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// Adopt is Session.Adopt with the move of the name recorded. Of version, the
// caller gives the event and what else only it knows; the rest comes from env.
func (c *Catalog) Adopt(session *store.Session, env store.Metadata, claim store.Claim, version history.Version) (store.Adoption, error) {
	var adoption store.Adoption
	err := c.move(claim.Name, env, version, func() (err error) {
		adoption, err = session.Adopt(env, claim)
		return err
	})
	return adoption, err
}

// Note adds a version's links, and what it carried, to the record of a name that stays where it is.
func (c *Catalog) Note(name store.Name, env store.Metadata, version history.Version) error {
	return c.move(name, env, version, func() error {
		listing, err := c.store.List()
		if holders := listing.Holders(name); len(holders) > 0 && holders[0].ID != env.ID {
			return RequireHolder(name, env.ID)(holders[0])
		}
		return err
	})
}

// RequireHolder is a claim's check that the name has not moved since the job looked, and is free to move.
func RequireHolder(name store.Name, id store.EnvID) func(store.Metadata) error {
	return func(holder store.Metadata) error {
		if holder.ID != id {
			return store.Errorf(store.ErrBusy, "%s moved to %s meanwhile; try again", name, holder.ID.Short())
		}
		return holder.CheckRestorable()
	}
}

// move records the move of a name that do carries out. do runs under the catalog's lock, so it
// must be quick and must not call the catalog.
func (c *Catalog) move(name store.Name, to store.Metadata, version history.Version, do func() error) error {
	if !recordable(name) {
		return do()
	}

	unlock, listing, err := c.begin()
	if err != nil {
		return err
	}
	defer unlock()

	pending := c.complete(version, to)
	pending.At = time.Now().UTC()

	record := c.read(listing, name)
	if current, _ := record.Current(); current.ID != to.ID {
		if err := c.save(recordFile{Record: record, Pending: &pending}); err != nil {
			return err
		}
	}

	if err := do(); err != nil {
		return err
	}

	// The name has moved, so this is no failure of the operation: a reader applies what is pending.
	record.Add(pending)
	if err := c.save(recordFile{Record: record}); err != nil {
		slog.Warn("could not complete a history", "name", name, "error", err)
	}
	return nil
}

// Pushed records that a tag now points at env, under each of its names.
func (c *Catalog) Pushed(env store.Metadata, link history.Link) error {
	link.ID, link.Pushed = env.ID, true

	unlock, listing, err := c.begin()
	if err != nil {
		return err
	}
	defer unlock()

	stored, _ := listing.Get(env.ID)
	for _, name := range listing.Names(stored) {
		record := c.read(listing, name)
		if current, _ := record.Current(); current.ID != env.ID {
			continue
		}

		current := &record.Versions[len(record.Versions)-1]
		// The store's note of this very push may have been taken for an older one.
		current.Links = slices.DeleteFunc(slices.Clone(current.Links), func(old history.Link) bool {
			return old.Guessed && old.ID == env.ID && old.Remote == link.Remote
		})
		current.Links = history.WithLink(current.Links, link)
		record.Seen = history.WithLink(record.Seen, link)

		if err := c.save(recordFile{Record: record}); err != nil {
			return err
		}
	}
	return nil
}

// KeepDownload notes the objects of a name's next update, in place of any that were noted before.
func (c *Catalog) KeepDownload(name store.Name, objects []store.Digest) error {
	unlock, listing, err := c.begin()
	if err != nil {
		return err
	}
	defer unlock()

	record := c.read(listing, name)
	if len(record.Versions) == 0 || slices.Equal(record.Downloaded, objects) {
		return nil
	}

	record.Downloaded = objects
	return c.save(recordFile{Record: record})
}

// Downloads returns the objects of all updates that wait to be applied. It takes no lock, so GC may call it.
func (c *Catalog) Downloads() []store.Digest {
	var objects []store.Digest
	for _, name := range c.storedNames() {
		objects = append(objects, c.load(name).Downloaded...)
	}
	return objects
}

// tidyRecords follows a rename or a removal. A renamed environment's record goes to
// its new name, and the records of names that are out of use are deleted. It
// works on a full disk, and is harmless at any time.
func (c *Catalog) tidyRecords() error {
	unlock, listing, err := c.begin()
	if err != nil {
		return err
	}
	defer unlock()

	for _, name := range c.storedNames() {
		if len(listing.Holders(name)) > 0 {
			continue
		}
		if err := c.retire(listing, c.load(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// retire deals with the record of a name that is out of use.
func (c *Catalog) retire(listing store.Listing, file recordFile) error {
	last, _ := file.Current()
	if file.Pending != nil {
		if env, found := listing.Get(file.Pending.ID); found && len(listing.Names(env)) > 0 {
			last = *file.Pending
		}
	}

	// The name of a damaged environment cannot be read, and comes back with a repair.
	if slices.ContainsFunc(listing.Damaged, func(damage *store.Damage) bool { return store.EnvID(damage.Key) == last.ID }) {
		return nil
	}

	if env, found := listing.Get(last.ID); found {
		for _, heir := range listing.Names(env) {
			if own, _ := c.load(heir).settled(env.ID).Current(); own.ID != env.ID && recordable(heir) {
				return errors.Join(os.Rename(c.recordPath(file.Name), c.recordPath(heir)), durable.SyncDir(c.path(namesDir)))
			}
		}
	}
	return os.Remove(c.recordPath(file.Name))
}
