package catalog

import (
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
)

// Read returns the record of a name. A name that is not in use has no versions.
// Where the file is damaged it returns what can still be known, and sets Damage for the guards.
func (c *Catalog) Read(name store.Name) (history.Record, error) {
	unlock, listing, err := c.begin()
	if err != nil {
		return history.Record{}, err
	}
	defer unlock()

	return c.read(listing, name), nil
}

// All returns the record of every name that is in use.
func (c *Catalog) All() ([]history.Record, error) {
	unlock, listing, err := c.begin()
	if err != nil {
		return nil, err
	}
	defer unlock()

	var records []history.Record
	reader := c.reader(listing)
	for _, env := range listing.Environments {
		for _, name := range listing.Names(env) {
			records = append(records, reader.read(name))
		}
	}
	return records, nil
}

// Describe returns what is known of an environment, which need not have a name.
func (c *Catalog) Describe(env store.Metadata) (history.Version, error) {
	unlock, listing, err := c.begin()
	if err != nil {
		return history.Version{}, err
	}
	defer unlock()

	reader := c.reader(listing)
	if version, found := reader.read(env.Name).Find(env.ID); found {
		return version, nil
	}
	return reader.infer(env), nil
}

// RecordOf returns the history of the name that an environment is found by.
// For one without a name, that is the history which it is a part of.
func (c *Catalog) RecordOf(query string) (history.Record, error) {
	found, err := c.Find(query)
	if err != nil {
		return history.Record{}, err
	}
	if record, err := c.Read(found.Name); err != nil || len(record.Versions) > 0 {
		return record, err
	}

	records, err := c.All()
	if err != nil {
		return history.Record{}, err
	}
	for _, record := range records {
		if _, has := record.Find(found.ID); has {
			return record, nil
		}
	}
	return history.Record{}, store.Errorf(store.ErrInvalid,
		"%s has no name, and only a name has versions; give it one with `karapacectl rename`", found.ID.Short())
}

// Successor returns the name that has moved on from a version, or "".
func (c *Catalog) Successor(id store.EnvID) (store.Name, error) {
	records, err := c.All()
	for _, record := range records {
		current, _ := record.Current()
		if _, found := record.Find(id); found && !history.IsKeptName(record.Name, current.ID) {
			return record.Name, nil
		}
	}
	return "", err
}
