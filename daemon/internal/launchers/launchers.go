// Package launchers keeps the menu entries and commands that start something in an environment.
//
// A launcher holds a name and no id, so it follows updates. The record in the store says which
// files are ours: it is written before they are and forgets them only once they are gone.
// No other file is ever replaced or removed.
package launchers

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// Set is the launchers of one store.
type Set struct {
	root string
	mu   sync.Mutex
}

// In returns the launchers of the store at root.
func In(root string) *Set { return &Set{root: root} }

func (s *Set) path() string { return filepath.Join(s.root, "launchers.json") }

// List returns all launchers, oldest first.
func (s *Set) List() (all []Launcher, err error) {
	data, err := os.ReadFile(s.path())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, &all); err != nil {
		return nil, store.Errorf(store.ErrIntegrity, "%s is damaged: %v; delete it and the launchers' files, and add them again", s.path(), err)
	}
	return all, nil
}

func (s *Set) save(all []Launcher) error {
	data, err := json.Marshal(all)
	if err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(s.root, "store", "staging"), s.path(), data, 0o600)
}

// Add writes a launcher, in the place of the one for the same name and application.
func (s *Set) Add(launcher Launcher) error {
	if err := launcher.check(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.replace(launcher.Name, launcher.App, launcher)
}

// replace puts next in the place of a launcher, which need not exist.
func (s *Set) replace(name store.Name, app string, next Launcher) error {
	all, err := s.List()
	if err != nil {
		return err
	}

	var stale []file
	if i := find(all, name, app); i >= 0 {
		stale = all[i].files(s.root)
		all = slices.Delete(all, i, i+1)
	}
	if err := checkFree(next, all, stale); err != nil {
		return err
	}

	// The drafts come first, so that a full disk shows before anything has changed.
	removeDrafts(stale)
	fresh, err := writeDrafts(next.files(s.root))
	if err != nil {
		return err
	}
	defer fresh.discard()

	if err := removeFiles(stale); err != nil {
		return err
	}
	if err := s.save(append(all, next)); err != nil {
		fresh.discard()
		if old, err := writeDrafts(stale); err == nil {
			_ = old.commit() // The record still has the old launcher.
		}
		return err
	}
	return fresh.commit()
}

func checkFree(next Launcher, others []Launcher, stale []file) error {
	path := next.Path()
	if i := slices.IndexFunc(others, func(other Launcher) bool { return other.Path() == path }); i >= 0 {
		return store.Errorf(store.ErrExists, "%s starts %s in %s; run `karapacectl launcher remove %[3]s %[2]s` first", path, others[i].App, others[i].Name)
	}
	_, err := os.Lstat(path)
	if err == nil && !slices.ContainsFunc(stale, func(f file) bool { return f.path == path && f.isOurs() }) {
		return store.Errorf(store.ErrExists, "%s exists, and is no launcher of this store; move it away first", path)
	}
	return nil
}

// Remove removes one launcher.
func (s *Set) Remove(name store.Name, app string) (Launcher, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remove(name, app)
}

func (s *Set) remove(name store.Name, app string) (Launcher, error) {
	all, err := s.List()
	if err != nil {
		return Launcher{}, err
	}
	i := find(all, name, app)
	if i < 0 {
		return Launcher{}, store.Errorf(store.ErrNotFound, "%s has no such launcher; `karapacectl launcher list` shows them", name)
	}
	removed := all[i]
	removeDrafts(removed.files(s.root))
	if err := removeFiles(removed.files(s.root)); err != nil {
		return Launcher{}, err
	}
	return removed, s.save(slices.Delete(all, i, i+1))
}

// Follow deals with the launchers whose name no longer exists. They move to
// successor, the name that an environment has just been given, or go if that is "".
func (s *Set) Follow(exists func(store.Name) bool, successor store.Name) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	all, err := s.List()
	for _, launcher := range all {
		if exists(launcher.Name) {
			continue
		}
		if successor == "" {
			_, failure := s.remove(launcher.Name, launcher.App)
			err = errors.Join(err, failure)
			continue
		}
		moved := launcher
		moved.Name = successor
		err = errors.Join(err, s.replace(launcher.Name, launcher.App, moved))
	}
	return err
}

func find(all []Launcher, name store.Name, app string) int {
	return slices.IndexFunc(all, func(l Launcher) bool { return l.Name == name && l.App == app })
}

// Describe returns the launcher as the bus shows it.
func (l Launcher) Describe() dbusapi.Launcher {
	return dbusapi.Launcher{Name: string(l.Name), App: l.App, Kind: l.kind(), Path: l.Path()}
}

// Verify returns the record if it is damaged.
func (s *Set) Verify() []*store.Damage {
	if _, err := s.List(); err != nil {
		return []*store.Damage{{Path: s.path(), Cause: errors.New("the launchers in it cannot be read")}}
	}
	return nil
}
