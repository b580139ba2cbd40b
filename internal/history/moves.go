package history

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// Adopt is Session.Adopt with the move of the name recorded. Of version, the
// caller gives the event and what else only it knows; the rest comes from env.
func (b Book) Adopt(session *store.Session, env store.Metadata, claim store.Claim, version Version) (store.Adoption, error) {
	var adoption store.Adoption
	err := b.Move(claim.Name, env, version, func() (err error) {
		adoption, err = session.Adopt(env, claim)
		return err
	})
	return adoption, err
}

// Move records the move of a name that do carries out. do runs under the book's lock, so it
// must be quick and must not call the book.
func (b Book) Move(name store.Name, to store.Metadata, version Version, do func() error) error {
	if !recordable(name) {
		return do()
	}

	unlock, listing, err := b.begin()
	if err != nil {
		return err
	}
	defer unlock()

	pending := b.complete(version, to)
	pending.At = time.Now().UTC()

	record := b.read(listing, name)
	if current, _ := record.Current(); current.ID != to.ID {
		if err := b.save(recordFile{Record: record, Pending: &pending}); err != nil {
			return err
		}
	}

	if err := do(); err != nil {
		return err
	}

	// The name has moved, so this is no failure of the operation: a reader applies what is pending.
	record.add(pending)
	if err := b.save(recordFile{Record: record}); err != nil {
		slog.Warn("could not complete a history", "name", name, "error", err)
	}
	return nil
}

// Pushed records that a tag now points at env, under each of its names.
func (b Book) Pushed(env store.Metadata, link Link) error {
	link.ID, link.Pushed = env.ID, true

	unlock, listing, err := b.begin()
	if err != nil {
		return err
	}
	defer unlock()

	stored, _ := listing.Get(env.ID)
	for _, name := range listing.Names(stored) {
		record := b.read(listing, name)
		if current, _ := record.Current(); current.ID != env.ID {
			continue
		}

		current := &record.Versions[len(record.Versions)-1]
		// The store's note of this very push may have been taken for an older one.
		current.Links = slices.DeleteFunc(slices.Clone(current.Links), func(old Link) bool {
			return old.Guessed && old.ID == env.ID && old.Remote == link.Remote
		})
		current.Links = withLink(current.Links, link)
		record.Seen = withLink(record.Seen, link)

		if err := b.save(recordFile{Record: record}); err != nil {
			return err
		}
	}
	return nil
}

// KeepDownload notes the objects of a name's next update, in place of any that were noted before.
func (b Book) KeepDownload(name store.Name, objects []store.Digest) error {
	unlock, listing, err := b.begin()
	if err != nil {
		return err
	}
	defer unlock()

	record := b.read(listing, name)
	if len(record.Versions) == 0 || slices.Equal(record.Downloaded, objects) {
		return nil
	}

	record.Downloaded = objects
	return b.save(recordFile{Record: record})
}

// Downloads returns the objects of all updates that wait to be applied. It takes no lock, so GC may call it.
func (b Book) Downloads() []store.Digest {
	var objects []store.Digest
	for _, name := range b.storedNames() {
		objects = append(objects, b.load(name).Downloaded...)
	}
	return objects
}

// Tidy follows a rename or a removal. A renamed environment's record goes to
// its new name, and the records of names that are out of use are deleted. It
// works on a full disk, and is harmless at any time.
func (b Book) Tidy() error {
	unlock, listing, err := b.begin()
	if err != nil {
		return err
	}
	defer unlock()

	for _, name := range b.storedNames() {
		if len(listing.Holders(name)) > 0 {
			continue
		}
		if err := b.retire(listing, b.load(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// retire deals with the record of a name that is out of use.
func (b Book) retire(listing store.Listing, file recordFile) error {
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
			if own, _ := b.load(heir).settled(env.ID).Current(); own.ID != env.ID && recordable(heir) {
				return errors.Join(os.Rename(b.recordPath(file.Name), b.recordPath(heir)), durable.SyncDir(b.path(namesDir)))
			}
		}
	}
	return os.Remove(b.recordPath(file.Name))
}
