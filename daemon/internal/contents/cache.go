package contents

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/internal/packagedb"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

const keptDir = "history/packages"

func (l *Lister) path(name string) string {
	return filepath.Join(l.Store.Root(), keptDir, name)
}

// Packages maps the names of a version's packages to their versions. It is
// kept so that the log can say what changed after the version itself is gone.
type Packages map[string]string

// Kept returns the list that was kept for a version. An unreadable one counts as none.
func (l *Lister) Kept(id store.EnvID) (Packages, bool) {
	file, err := os.Open(l.path(id.String()))
	if err != nil {
		return nil, false
	}
	defer file.Close()

	// Release 0.2.0 kept lists of any length, and "{}" without a line end where it did not know the manager.
	var packages Packages
	data, err := io.ReadAll(io.LimitReader(file, packagedb.MaxRecordSize))
	if err != nil || string(data) == "{}" || json.Unmarshal(data, &packages) != nil ||
		packages == nil || len(packages) > packagedb.MaxPackages {
		return nil, false
	}
	return packages, true
}

// keep stores a version's list.
func (l *Lister) keep(id store.EnvID, packages Packages) error {
	if packages == nil {
		packages = Packages{}
	}
	data, err := json.Marshal(packages)
	if err != nil {
		return err
	}

	path := l.path(id.String())
	if err := durable.MkdirAll(l.path(""), 0o700); err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(l.Store.Root(), "store/staging"), path, append(data, '\n'), 0o600)
}

// Verify returns the lists of the store at root that cannot be read.
func Verify(root string) (damaged []*store.Damage) {
	entries, _ := os.ReadDir(filepath.Join(root, keptDir)) // The folder is made on first use.
	for _, entry := range entries {
		path := filepath.Join(root, keptDir, entry.Name())
		if data, err := os.ReadFile(path); err == nil && json.Unmarshal(data, new(Packages)) != nil {
			damaged = append(damaged, &store.Damage{Path: path, Cause: errors.New("it is no list of packages")})
		}
	}
	return damaged
}

// forget deletes the lists of versions that are in none of the records.
func (l *Lister) forget(records []history.Record) error {
	recorded := map[string]bool{}
	for _, record := range records {
		for _, version := range record.Versions {
			recorded[version.ID.String()] = true
		}
	}

	var err error
	entries, _ := os.ReadDir(l.path("")) // The folder is made on first use.
	for _, entry := range entries {
		if !recorded[entry.Name()] {
			err = errors.Join(err, os.Remove(l.path(entry.Name())))
		}
	}
	return err
}
