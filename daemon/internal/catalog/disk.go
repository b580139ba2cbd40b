package catalog

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/remotestate"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// Each record is written twice. A guard can then still decide when one copy is damaged, and a repair loses nothing.
const (
	namesDir  = "history/names"
	sparesDir = "history/spares"
	recordExt = ".json"
)

// RecordFile is the kind of a name's record, where that is damaged.
const RecordFile store.FileKind = "history"

func (c *Catalog) path(relative ...string) string {
	return filepath.Join(c.store.Root(), filepath.Join(relative...))
}

func (c *Catalog) recordPath(name store.Name) string { return c.path(namesDir, string(name)+recordExt) }
func (c *Catalog) sparePath(name store.Name) string  { return c.path(sparesDir, string(name)+recordExt) }

// recordable keeps out a name that is empty, or that the original wrote without checking.
func recordable(name store.Name) bool {
	_, err := store.ParseName(string(name))
	return err == nil
}

// storedNames lists the names that have a file.
func (c *Catalog) storedNames() (names []store.Name) {
	for _, dir := range []string{namesDir, sparesDir} {
		entries, _ := os.ReadDir(c.path(dir)) // A new store has no such folder, and load reports one that is closed.
		for _, entry := range entries {
			if name, found := strings.CutSuffix(entry.Name(), recordExt); found && recordable(store.Name(name)) {
				names = append(names, store.Name(name))
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// load reads a name's file, or else its spare.
func (c *Catalog) load(name store.Name) recordFile {
	file, err := readRecordFile(c.recordPath(name))
	if err != nil {
		var spareErr error
		file, spareErr = readRecordFile(c.sparePath(name))
		if !errors.Is(err, fs.ErrNotExist) || !errors.Is(spareErr, fs.ErrNotExist) {
			file.Damage = &store.Damage{Kind: RecordFile, Path: c.recordPath(name), Cause: err}
			file.lost = spareErr != nil
		}
	}

	if file.lost && remotestate.AnySigned(c.store.Root()) {
		file.Signed = &history.Link{Signer: "somebody, for all that its lost history tells"}
	}
	file.Name = name
	return file
}

// save writes a name's file, and its spare unless a move is pending.
func (c *Catalog) save(file recordFile) error {
	data, err := file.encode()
	if err != nil {
		return err
	}

	path := c.recordPath(file.Name)
	if file.Damage != nil {
		_ = os.Link(path, path+".damaged") // Only a courtesy to whoever wants to look.
	}
	if err := c.replace(path, data); err != nil || file.Pending != nil {
		return err
	}
	if err := c.replace(c.sparePath(file.Name), data); err != nil {
		return removeFile(c.sparePath(file.Name)) // None is better than one that is out of date.
	}
	return nil
}

// forget removes a name's files. The spare goes first, since one that is left alone means damage.
func (c *Catalog) forget(name store.Name) error {
	if err := removeFile(c.sparePath(name)); err != nil {
		return err
	}
	return removeFile(c.recordPath(name))
}

// replace writes a file, unless it is as it should be.
func (c *Catalog) replace(path string, data []byte) error {
	if old, err := readLimited(path); err == nil && bytes.Equal(old, data) {
		return nil
	}
	if err := durable.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return durable.WriteFile(c.path("store/staging"), path, data, 0o600) // The store empties that at each start.
}

func removeFile(path string) error {
	err := os.Remove(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return cmp.Or(err, durable.SyncDir(filepath.Dir(path)))
}

func readRecordFile(path string) (recordFile, error) {
	data, err := readLimited(path)
	if err != nil {
		return recordFile{}, err
	}
	return parseRecord(data)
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

// Verify returns the damaged records. With mend it writes them again, from the other copy or else from the store.
func (c *Catalog) Verify(mend bool) (damaged []*store.Damage, err error) {
	unlock, listing, err := c.begin()
	if err != nil {
		return nil, err
	}
	defer unlock()

	for _, name := range c.storedNames() {
		file := c.load(name)
		if _, err := readRecordFile(c.sparePath(name)); file.Damage == nil && err != nil && !errors.Is(err, fs.ErrNotExist) {
			damaged = append(damaged, &store.Damage{Kind: RecordFile, Path: c.sparePath(name), Cause: err})
		} else if file.Damage != nil {
			damaged = append(damaged, file.Damage)
		} else {
			continue
		}

		switch {
		case !mend:
		case len(listing.Holders(name)) > 0:
			err = errors.Join(err, c.save(recordFile{Record: c.read(listing, name)}))
		case len(listing.Damaged) == 0:
			err = errors.Join(err, c.forget(name))
		}
	}
	return damaged, err
}
