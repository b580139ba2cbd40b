package catalog

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"

	"karapace.org/karapace/store"
)

// A rename or a removal happens when the store says so. What belongs to the name lies in other files, so the
// change is written down first, and whoever finds it there completes it: the caller, or the next daemon.

const changeFile = "history/change.json"

// change is a rename, or a removal if To is "".
type change struct {
	From store.Name `json:"from"`
	To   store.Name `json:"to"`
	// WithVolumes says that the user has agreed to the removal of those too.
	WithVolumes bool `json:"with_volumes,omitempty"`
}

// change has do make it in the store, and then takes the name's belongings along.
func (c *Catalog) change(intent change, do func() error) error {
	unlock, listing, err := c.begin()
	if err != nil {
		return err
	}
	defer unlock()

	if err := c.checkVolumes(listing, intent); err != nil {
		return err
	}
	// A removal must work on a full disk. Should it be cut short there, Tidy finds what is left.
	if err := c.prepare(listing, intent); err != nil && intent.To != "" {
		return err
	}
	err = do()
	failure := c.finish(intent)
	if failure == nil {
		failure = c.sweep()
	}
	if failure != nil {
		slog.Warn("what belonged to a name has not followed it yet", "name", intent.From, "error", failure)
	}
	return err
}

func (c *Catalog) prepare(listing store.Listing, intent change) error {
	if err := c.resume(); err != nil || !recordable(intent.From) {
		return err
	}
	if intent.To != "" {
		// So that there is a file to move, with all that was only inferred.
		if err := c.save(recordFile{Record: c.read(listing, intent.From)}); err != nil {
			return err
		}
	}

	data, err := json.Marshal(intent)
	return cmp.Or(err, c.replace(c.path(changeFile), data))
}

// resume completes a change that was cut short.
func (c *Catalog) resume() error {
	var intent change
	if data, err := readLimited(c.path(changeFile)); err != nil || json.Unmarshal(data, &intent) != nil {
		return nil // If it is damaged, sweep still finds where the name's environment went.
	}
	return c.finish(intent)
}

// finish does nothing if the name is still there, because the store refused the change or never saw it.
func (c *Catalog) finish(intent change) error {
	listing, err := c.store.List()
	if err == nil && recordable(intent.From) && len(listing.Holders(intent.From)) == 0 {
		err = c.handOver(listing, intent)
	}
	if err != nil {
		return err
	}
	return removeFile(c.path(changeFile))
}

// handOver moves or removes the belongings of a name that is gone. The record goes last, and each step can be repeated.
func (c *Catalog) handOver(listing store.Listing, gone change) error {
	if err := c.handOverVolumes(gone); err != nil {
		return err
	}
	stays := func(name store.Name) bool { return name != gone.From }
	if err := c.Launchers.Follow(stays, gone.To); err != nil && gone.To != "" && !errors.Is(err, store.ErrIntegrity) {
		return err
	}

	if heirs := listing.Holders(gone.To); len(heirs) > 0 && !c.hasRecord(gone.To, heirs[0]) {
		record := c.load(gone.From).settled(heirs[0].ID)
		record.Name = gone.To
		if err := c.save(recordFile{Record: record}); err != nil {
			return err
		}
	}
	return errors.Join(removeFile(c.path(formerProjects, string(gone.From))), c.forget(gone.From))
}

func (c *Catalog) hasRecord(name store.Name, holder store.Metadata) bool {
	current, _ := c.load(name).settled(holder.ID).Current()
	return current.ID == holder.ID
}

// Tidy follows the renames and removals of a program that knows nothing of a name's belongings, such as the original.
func (c *Catalog) Tidy() error {
	c.names.Lock()
	defer c.names.Unlock()
	if err := c.resume(); err != nil {
		return err
	}
	return c.sweep()
}

func (c *Catalog) sweep() error {
	listing, err := c.store.List()
	if err != nil || len(listing.Damaged) > 0 {
		return err // The name of a damaged environment cannot be read, and comes back with a repair.
	}

	for _, name := range c.storedNames() {
		if len(listing.Holders(name)) > 0 {
			continue
		}
		if heir, known := c.heirOf(listing, c.load(name)); known {
			if err := c.handOver(listing, change{From: name, To: heir}); err != nil {
				return err
			}
		}
	}

	kept := c.storedNames()
	return c.Launchers.Follow(func(name store.Name) bool {
		return len(listing.Holders(name)) > 0 || slices.Contains(kept, name)
	}, "")
}

// heirOf returns the name that a record's environment has now, or "" if that is gone.
// It is not known if the environment has only other names: this one may be an alias whose list is damaged.
func (c *Catalog) heirOf(listing store.Listing, file recordFile) (heir store.Name, known bool) {
	last, _ := file.Current()
	if file.Pending != nil {
		if env, found := listing.Get(file.Pending.ID); found && len(listing.Names(env)) > 0 {
			last = *file.Pending
		}
	}

	env, _ := listing.Get(last.ID)
	for _, name := range listing.Names(env) {
		if recordable(name) && !c.hasRecord(name, env) {
			return name, true
		}
	}
	return "", len(listing.Names(env)) == 0
}
