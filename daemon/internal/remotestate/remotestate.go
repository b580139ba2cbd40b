// Package remotestate is what a store remembers of the remotes that it has used: that
// a remote was there, and the newest signature that it showed for each tag.
//
// Without that memory, an unmounted disk would look like a new remote, and an old
// signature like a current one. So a file that cannot be read never counts as absent.
//
// The files are in remotes/, beside store/, and are named by the hash of an address. A place has
// them under its address.Place and under each spelling that was used, as earlier releases expect.
package remotestate

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/address"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

const (
	folder = "remotes"
	// A file with seenEnding holds the remote's address.
	seenEnding   = ".seen"
	signedEnding = ".signed"
)

// State is the memory of one remote. It is safe for concurrent use.
type State struct {
	remote string
	// stems are the paths of its files, without their endings.
	stems []string
}

// Of returns what the store at root remembers of the remote at an address, and under other spellings of it.
func Of(root, remote string, spellings ...string) State {
	state := State{remote: remote}
	for _, spelling := range slices.Concat([]string{remote, address.Place(remote)}, spellings, seenAs(root, remote)) {
		if stem := stemOf(root, spelling); !slices.Contains(state.stems, stem) {
			state.stems = append(state.stems, stem)
		}
	}
	return state
}

func stemOf(root, spelling string) string {
	return filepath.Join(root, folder, store.Sum([]byte(spelling)).String()[:32])
}

// seenAs returns the spellings under which a server has been seen. For a folder that would mean
// waking every disk and share that was ever used.
func seenAs(root, remote string) (spellings []string) {
	if _, isFolder := hostpath.FromText(remote); isFolder {
		return nil
	}

	files, _ := os.ReadDir(filepath.Join(root, folder)) // Reading the remote's own files reports that.
	for _, file := range files {
		if filepath.Ext(file.Name()) != seenEnding {
			continue
		}
		data, _ := os.ReadFile(filepath.Join(root, folder, file.Name()))
		if spelling := strings.TrimSuffix(string(data), "\n"); address.Same(spelling, remote) {
			spellings = append(spellings, spelling)
		}
	}
	return spellings
}

// WasThere is false only if it is certain that NoteThere has not been called since the last Forget.
func (s State) WasThere() bool {
	return slices.ContainsFunc(s.stems, func(stem string) bool {
		_, err := os.Stat(stem + seenEnding)
		return !isAbsent(stem+seenEnding, err)
	})
}

func isAbsent(path string, err error) bool {
	return errors.Is(textfile.CheckAbsence(path, err), fs.ErrNotExist)
}

// NoteThere remembers that the remote exists.
func (s State) NoteThere() error {
	for _, stem := range s.stems {
		if _, err := os.Stat(stem + seenEnding); err == nil {
			continue
		}
		if err := write(stem+seenEnding, []byte(s.remote+"\n")); err != nil {
			return err
		}
	}
	return nil
}

// Forget lets the remote be absent again. The signatures stay, since a new remote's will be later.
func (s State) Forget() error {
	for _, stem := range s.stems {
		if err := os.Remove(stem + seenEnding); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// Verify returns each file of the store at root that would make a remote's tags be refused.
func Verify(root string) (damaged []*store.Damage) {
	dir := filepath.Join(root, folder)
	files, err := os.ReadDir(dir)
	if err != nil && !isAbsent(dir, err) {
		return []*store.Damage{{Path: dir, Cause: err}}
	}

	for _, file := range files {
		if filepath.Ext(file.Name()) != signedEnding {
			continue
		}
		path := filepath.Join(dir, file.Name())
		if _, err := readSignatures(path); err != nil {
			damaged = append(damaged, &store.Damage{Path: path, Cause: errors.New("a replayed tag would go unnoticed")})
		}
	}
	return damaged
}

func write(path string, data []byte) error {
	dir := filepath.Dir(path)
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return durable.WriteFile(dir, path, data, 0o600)
}
