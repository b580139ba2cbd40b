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
)

func (l *Lister) path(name string) string {
	return filepath.Join(l.Store.Root(), "history/packages", name)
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

// keep stores a version's list. It is not synced: while the version is there, it can be read again.
func (l *Lister) keep(id store.EnvID, packages Packages) error {
	if packages == nil {
		packages = Packages{}
	}
	data, err := json.Marshal(packages)
	if err != nil {
		return err
	}

	path := l.path(id.String())
	if err := os.MkdirAll(l.path(""), 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(path, append(data, '\n'), 0o600); err != nil {
		_ = os.Remove(path) // A part of a list is of no use.
		return err
	}
	return nil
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
