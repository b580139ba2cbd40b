// Package volumes keeps the folders that belong to a name and to none of its versions, in volumes/ beside the store.
//
// No update copies a volume, no rollback changes it, and no commit or push holds it. It appears and
// goes in one step, and goes only when the user says so. At rest its owners are attributes, as in a layer.
package volumes

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/layertar"
)

// Volume is one folder of one name.
type Volume struct {
	Name store.Name
	// Path is where it is mounted inside.
	Path string
	// Dir is its folder in the store.
	Dir string
}

// The entries of a volume's folder. A session mounts it as an overlay of its own over an empty
// lower folder, which gives it a device apart from the host's files, as the rest of the environment has.
const (
	pathFile = "path"
	// Upper has one entry, Data, which is what the volume shows.
	Upper = "upper"
	Data  = "data"
	// arrivalFile has the id of the environment whose changes may still have the volume's first content too.
	arrivalFile = "moved-from"
)

// Set is the volumes of one store. The catalog's lock orders the changes to it.
type Set struct{ root string }

// In returns the volumes of the store at root.
func In(root string) Set { return Set{root} }

func (s Set) folderOf(name store.Name) string { return filepath.Join(s.root, "volumes", string(name)) }

func keyOf(path string) string { return store.Sum([]byte(path)).String()[:16] }

// Names lists the names that have a folder here. Some may be out of use.
func (s Set) Names() (names []store.Name, err error) {
	entries, err := readDir(s.folderOf(""))
	for _, entry := range entries {
		if name, err := store.ParseName(entry.Name()); err == nil {
			names = append(names, name)
		}
	}
	return names, err
}

// Of returns the volumes of names. One whose path cannot be read is an error, since to go on without it would hide data.
func (s Set) Of(names ...store.Name) (found []Volume, err error) {
	for _, name := range names {
		if _, err := store.ParseName(string(name)); err != nil {
			continue
		}
		entries, err := readDir(s.folderOf(name))
		if err != nil {
			return nil, err
		}

		for _, entry := range entries {
			dir := filepath.Join(s.folderOf(name), entry.Name())
			text, _ := os.ReadFile(filepath.Join(dir, pathFile)) // The key tells whether it was read whole.
			path := strings.TrimSuffix(string(text), "\n")
			if keyOf(path) != entry.Name() {
				return nil, store.Errorf(store.ErrIntegrity, "%s/%s is damaged; write into it the path at which that "+
					"volume of %s belongs, whose data is in %s/%s beside it", dir, pathFile, name, Upper, Data)
			}
			found = append(found, Volume{name, path, dir})
		}
	}
	slices.SortStableFunc(found, func(a, b Volume) int { return strings.Compare(a.Path, b.Path) })
	return found, nil
}

func readDir(path string) ([]os.DirEntry, error) {
	entries, err := os.ReadDir(path)
	if _, absent := os.Lstat(path); errors.Is(absent, fs.ErrNotExist) {
		return nil, nil // A link to a disk that is not mounted is there, and is an error.
	}
	return entries, err
}

// Add makes a volume of staged, a folder on the store's disk that has Upper in it. That is one step.
func (s Set) Add(staged string, name store.Name, path string, from store.EnvID) (Volume, error) {
	volume := Volume{name, path, filepath.Join(s.folderOf(name), keyOf(path))}
	dir, err := os.Open(staged)
	if err != nil {
		return volume, err
	}
	defer dir.Close()

	err = errors.Join(
		os.WriteFile(filepath.Join(staged, pathFile), []byte(path+"\n"), 0o600),
		os.WriteFile(filepath.Join(staged, arrivalFile), []byte(from.String()), 0o600),
		os.Mkdir(filepath.Join(staged, "lower"), 0o700), os.Mkdir(filepath.Join(staged, "work"), 0o700),
		durable.MkdirAll(s.folderOf(name), 0o700), durable.SyncFileSystem(dir))
	if err != nil {
		return volume, err
	}
	return volume, move(staged, volume.Dir)
}

// Arriving returns the environment that a volume's content is still being moved from.
func (v Volume) Arriving() (from store.EnvID, arriving bool) {
	text, _ := os.ReadFile(filepath.Join(v.Dir, arrivalFile)) // Most have none.
	from, err := store.ParseEnvID(string(text))
	return from, err == nil
}

// Arrived says that the content is in the volume alone.
func (v Volume) Arrived() error {
	return errors.Join(os.Remove(filepath.Join(v.Dir, arrivalFile)), durable.SyncDir(v.Dir))
}

// Move gives a name's volumes to another. It can be repeated.
func (s Set) Move(from, to store.Name) error {
	entries, err := readDir(s.folderOf(from))
	if err != nil || len(entries) == 0 {
		return err
	}
	_ = os.Remove(s.folderOf(to)) // It goes only if it is empty.
	return move(s.folderOf(from), s.folderOf(to))
}

// trashPrefix is in staging, which every start empties.
const trashPrefix = "store/staging/volume-"

// Discard takes a volume away in one step, and needs no free space. EmptyTrash frees its room.
func (s Set) Discard(v Volume) error {
	if err := move(v.Dir, filepath.Join(s.root, trashPrefix+rand.Text())); err != nil {
		return err
	}
	_ = os.Remove(s.folderOf(v.Name)) // It goes only if it is empty.
	return nil
}

// EmptyTrash deletes what has been discarded. That can take long, so the caller holds no lock.
func (s Set) EmptyTrash() {
	staging, prefix := filepath.Split(filepath.Join(s.root, trashPrefix))
	entries, _ := os.ReadDir(staging) // What stays goes at the next start.
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), prefix) {
			continue
		}
		if dir, err := os.Open(staging + entry.Name()); err == nil {
			_ = errors.Join(layertar.Clear(dir), dir.Close(), os.Remove(dir.Name()))
		}
	}
}

func move(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return errors.Join(durable.SyncDir(filepath.Dir(to)), durable.SyncDir(filepath.Dir(from)))
}
