package catalog

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

const (
	namesDir   = "history/names"
	recordExt  = ".json"
	stagingDir = "store/staging" // The store empties it at each start.

	privateFile = 0o600
	privateDir  = 0o700
)

// Read returns the record of a name. A name that is not in use has no versions.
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

func (c *Catalog) path(relative ...string) string {
	return filepath.Join(c.store.Root(), filepath.Join(relative...))
}

func (c *Catalog) recordPath(name store.Name) string { return c.path(namesDir, string(name)+recordExt) }

// recordable keeps out a name that is empty, or that the original wrote without checking.
func recordable(name store.Name) bool {
	_, err := store.ParseName(string(name))
	return err == nil
}

// storedNames lists the names that have a file.
func (c *Catalog) storedNames() []store.Name {
	entries, _ := os.ReadDir(c.path(namesDir)) // A new store has no such folder.

	var names []store.Name
	for _, entry := range entries {
		if name, found := strings.CutSuffix(entry.Name(), recordExt); found && recordable(store.Name(name)) {
			names = append(names, store.Name(name))
		}
	}
	return names
}

// load reads a name's file. A damaged one counts as none, so that it stops no pull.
func (c *Catalog) load(name store.Name) recordFile {
	data, err := readLimited(c.recordPath(name))

	var file recordFile
	if err == nil {
		file, err = parseRecord(data)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		slog.Warn("a history is unreadable, and starts again from the store", "file", c.recordPath(name), "error", err)
	}

	file.Name = name
	return file
}

// save writes a name's file, unless it is as it should be. A damaged one is kept beside it.
func (c *Catalog) save(file recordFile) error {
	data, err := file.encode()
	if err != nil {
		return err
	}

	path := c.recordPath(file.Name)
	if old, err := readLimited(path); err == nil {
		if bytes.Equal(old, data) {
			return nil
		}
		if _, err := parseRecord(old); err != nil {
			_ = os.Rename(path, path+".damaged") // Only a courtesy to whoever wants to look.
		}
	}
	return c.writeFile(path, data)
}

func (c *Catalog) writeFile(path string, data []byte) error {
	if err := durable.MkdirAll(filepath.Dir(path), privateDir); err != nil {
		return err
	}
	return durable.WriteFile(c.path(stagingDir), path, data, privateFile)
}

// readLimited reads a file, or one byte more than a record may have.
func readLimited(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()

	return io.ReadAll(io.LimitReader(file, maxRecordSize+1))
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
