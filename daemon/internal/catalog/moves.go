package catalog

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/address"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
)

// Company says whether a name that moves may come to share its changes with another name of the same content.
type Company int

const (
	// Alone never shares. It is for a build, an update and a rollback.
	Alone Company = iota
	// Sociable shares unless the name has work of its own. It is for an import, a pull, a load and a commit.
	Sociable
	// Along shares in any case. It is for a second name that follows the first.
	Along
)

// Adopt moves a name to an environment, in one step with its record. Of version, the caller gives the event and
// what else only it knows. The environment that gets the name may be a form of env that is held apart; see Place.
func (c *Catalog) Adopt(
	session *store.Session, env store.Metadata, claim store.Claim, version history.Version, company Company,
) (store.Adoption, error) {
	if !recordable(claim.Name) {
		return session.Adopt(env, claim)
	}
	unlock, listing, err := c.begin()
	if err != nil {
		return store.Adoption{}, err
	}
	defer unlock()

	record := c.read(listing, claim.Name)
	if company == Alone || company == Sociable && c.hasOwnWork(record) {
		if env, err = c.place(session, listing, record, env); err != nil {
			return store.Adoption{}, err
		}
	}

	version = c.stamp(version, env)
	if current, _ := record.Current(); current.ID != env.ID {
		if err := c.save(recordFile{Record: record, Pending: &version}); err != nil {
			return store.Adoption{}, err
		}
	}
	adoption, err := session.Adopt(env, claim)
	if err != nil {
		return store.Adoption{}, err
	}

	// The name has moved, so this is no failure of the operation: a reader applies what is pending.
	record.Add(version)
	if err := c.save(recordFile{Record: record}); err != nil {
		slog.Warn("could not complete a history", "name", claim.Name, "error", err)
	}
	return adoption, nil
}

func (c *Catalog) stamp(version history.Version, env store.Metadata) history.Version {
	version = c.complete(version, env)
	version.At, version.Unmixed = time.Now().UTC(), true
	return version
}

// Note adds a version's links, and what it carried, to the record of a name that stays where it is.
func (c *Catalog) Note(name store.Name, env store.Metadata, version history.Version) error {
	var moved error
	err := c.amend(name, func(record *history.Record) {
		if current, _ := record.Current(); current.ID != env.ID {
			moved = RequireHolder(name, env.ID)(store.Metadata{ID: current.ID})
		} else {
			record.Add(c.stamp(version, env))
		}
	})
	return cmp.Or(moved, err)
}

// amend edits the record of a name that is in use.
func (c *Catalog) amend(name store.Name, edit func(*history.Record)) error {
	unlock, listing, err := c.begin()
	if err != nil {
		return err
	}
	defer unlock()

	record := c.read(listing, name)
	if len(record.Versions) == 0 {
		return nil
	}
	edit(&record)
	return c.save(recordFile{Record: record})
}

// Standing begins the message of a failed move. A failure in its last steps leaves the name moved.
func (c *Catalog) Standing(name store.Name, before store.EnvID) string {
	if now, err := c.Find(string(name)); err == nil && now.Name == name && now.ID != before {
		return fmt.Sprintf("%s has moved to %s, but", name, now.ID.Short())
	}
	return fmt.Sprintf("%s is as it was", name)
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

// Pushed records that a tag now points at env, under each of its names.
func (c *Catalog) Pushed(env store.Metadata, link history.Link) error {
	link.Pushed = true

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
			return old.Guessed && old.ID == link.ID && address.Same(old.Remote, link.Remote)
		})
		current.Links, current.Unsure = history.WithLink(current.Links, link), false
		record.Seen = history.WithLink(record.Seen, link)

		if err := c.save(recordFile{Record: record}); err != nil {
			return err
		}
	}
	return nil
}

// KeepDownload notes the objects of a name's next update, in place of any that were noted before.
func (c *Catalog) KeepDownload(name store.Name, objects []store.Digest) error {
	return c.amend(name, func(record *history.Record) { record.Downloaded = objects })
}

// Downloads returns the objects of all updates that wait to be applied. It takes no lock, so GC may call it.
func (c *Catalog) Downloads() []store.Digest {
	var objects []store.Digest
	for _, name := range c.storedNames() {
		record := c.load(name)
		if objects = append(objects, record.Downloaded...); record.Schedule != nil {
			objects = append(objects, record.Schedule.Objects...)
		}
	}
	return objects
}
