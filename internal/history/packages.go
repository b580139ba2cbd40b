package history

import (
	"encoding/json"
	"errors"
	"os"

	"karapace.org/karapace/store"
)

const packagesDir = "history/packages"

// Packages maps the names of a version's packages to their versions. It is
// kept so that the log can say what changed after the version itself is gone.
type Packages map[string]string

// Packages returns the list that was kept for a version. An unreadable one counts as none.
func (b Book) Packages(id store.EnvID) (Packages, bool) {
	data, err := readLimited(b.path(packagesDir, id.String()))

	var packages Packages
	if err != nil || json.Unmarshal(data, &packages) != nil || packages == nil {
		return nil, false
	}
	return packages, true
}

// KeepPackages stores a version's list. It is not synced: while the version is there, it can be read again.
func (b Book) KeepPackages(id store.EnvID, packages Packages) error {
	if packages == nil {
		packages = Packages{}
	}
	data, err := json.Marshal(packages)
	if err != nil {
		return err
	}

	path := b.path(packagesDir, id.String())
	if err := os.MkdirAll(b.path(packagesDir), privateDir); err != nil {
		return err
	}
	if err := os.WriteFile(path, data, privateFile); err != nil {
		_ = os.Remove(path) // A part of a list is of no use.
		return err
	}
	return nil
}

// ForgetPackages deletes the lists of versions that are in none of the records.
func (b Book) ForgetPackages(records []Record) error {
	recorded := map[string]bool{}
	for _, record := range records {
		for _, version := range record.Versions {
			recorded[version.ID.String()] = true
		}
	}

	var err error
	entries, _ := os.ReadDir(b.path(packagesDir)) // The folder is made on first use.
	for _, entry := range entries {
		if !recorded[entry.Name()] {
			err = errors.Join(err, os.Remove(b.path(packagesDir, entry.Name())))
		}
	}
	return err
}
