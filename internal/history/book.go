package history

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

// Book is all the records of one store. It holds no state, and is safe for
// concurrent use. Its methods call the store, so the store must not call them.
type Book struct {
	store *store.Store
}

// Of returns a store's book.
func Of(st *store.Store) Book { return Book{st} }

// Read returns the record of a name. A name that is not in use has no versions.
func (b Book) Read(name store.Name) (Record, error) {
	unlock, listing, err := b.begin()
	if err != nil {
		return Record{}, err
	}
	defer unlock()

	return b.read(listing, name), nil
}

// All returns the record of every name that is in use.
func (b Book) All() ([]Record, error) {
	unlock, listing, err := b.begin()
	if err != nil {
		return nil, err
	}
	defer unlock()

	var records []Record
	reader := b.reader(listing)
	for _, env := range listing.Environments {
		for _, name := range listing.Names(env) {
			records = append(records, reader.read(name))
		}
	}
	return records, nil
}

// Describe returns what is known of an environment, which need not have a name.
func (b Book) Describe(env store.Metadata) (Version, error) {
	unlock, listing, err := b.begin()
	if err != nil {
		return Version{}, err
	}
	defer unlock()

	reader := b.reader(listing)
	if version, found := reader.read(env.Name).Find(env.ID); found {
		return version, nil
	}
	return reader.infer(env), nil
}

// begin takes the book's lock and lists the store. The lock is on the store's
// folder, which is there even when the disk is too full to make a file.
func (b Book) begin() (unlock func(), listing store.Listing, err error) {
	root, err := os.Open(b.store.Root())
	if err != nil {
		return nil, listing, err
	}

	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Flock(int(root.Fd()), unix.LOCK_EX)
	}
	unlock = func() {
		// Not left to Close: a child that is being started may have a copy of the descriptor.
		_ = unix.Flock(int(root.Fd()), unix.LOCK_UN)
		_ = root.Close()
	}

	if err == nil {
		listing, err = b.store.List()
	}
	if err != nil {
		unlock()
		return nil, listing, err
	}
	return unlock, listing, nil
}

func (b Book) path(relative ...string) string {
	return filepath.Join(b.store.Root(), filepath.Join(relative...))
}

func (b Book) recordPath(name store.Name) string { return b.path(namesDir, string(name)+recordExt) }

// recordable keeps out a name that is empty, or that the original wrote without checking.
func recordable(name store.Name) bool {
	_, err := store.ParseName(string(name))
	return err == nil
}

// storedNames lists the names that have a file.
func (b Book) storedNames() []store.Name {
	entries, _ := os.ReadDir(b.path(namesDir)) // A new store has no such folder.

	var names []store.Name
	for _, entry := range entries {
		if name, found := strings.CutSuffix(entry.Name(), recordExt); found && recordable(store.Name(name)) {
			names = append(names, store.Name(name))
		}
	}
	return names
}

// load reads a name's file. A damaged one counts as none, so that it stops no pull.
func (b Book) load(name store.Name) recordFile {
	data, err := readLimited(b.recordPath(name))

	var file recordFile
	if err == nil {
		file, err = parseRecord(data)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		slog.Warn("a history is unreadable, and starts again from the store", "file", b.recordPath(name), "error", err)
	}

	file.Name = name
	return file
}

// save writes a name's file, unless it is as it should be. A damaged one is kept beside it.
func (b Book) save(file recordFile) error {
	data, err := file.encode()
	if err != nil {
		return err
	}

	path := b.recordPath(file.Name)
	if old, err := readLimited(path); err == nil {
		if bytes.Equal(old, data) {
			return nil
		}
		if _, err := parseRecord(old); err != nil {
			_ = os.Rename(path, path+".damaged") // Only a courtesy to whoever wants to look.
		}
	}
	return b.writeFile(path, data)
}

func (b Book) writeFile(path string, data []byte) error {
	if err := durable.MkdirAll(filepath.Dir(path), privateDir); err != nil {
		return err
	}
	return durable.WriteFile(b.path(stagingDir), path, data, privateFile)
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
