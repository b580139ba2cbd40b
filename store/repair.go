package store

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"

	"karapace.org/karapace/store/durable"
)

// SetAside gets a damaged file out of the way, and returns where it is now.
//
//   - A layer or an object moves into damaged/, if no environment is known to need it.
//   - Notes are copied there and start afresh.
//   - An upper folder stays, gets its lost deletions back, and the path is empty.
//   - A tree is removed, unless something uses it, and the path is empty. Unpack makes it again.
func (s *Store) SetAside(ctx context.Context, problem Problem) (string, error) {
	switch {
	case problem.Kind == TreeFile:
		return "", s.discardTree(ctx, problem.Key)
	case problem.Kind == ChangesFile:
		return "", s.mendUpper(ctx, EnvID(problem.Key))
	case problem.Kind == NotesFile:
		return s.resetNotes(problem.Path, problem.Key)
	case len(problem.Affects) > 0:
		return "", Errorf(ErrBusy, "%s is needed by environment %s", problem.Path, problem.Affects[0].Short())
	}

	if err := durable.MkdirAll(s.path(damagedDir), privateDir); err != nil {
		return "", err
	}
	aside := s.asidePath(problem.Kind, problem.Key)
	if err := os.Rename(problem.Path, aside); err != nil {
		return "", err
	}
	return aside, durable.SyncDir(s.path(damagedDir))
}

func (s *Store) asidePath(kind FileKind, key Digest) string {
	return s.path(damagedDir + "/" + string(kind) + "-" + key.String())
}

// resetNotes leaves a file in place, since that alone marks an environment as ours.
func (s *Store) resetNotes(path string, key Digest) (aside string, err error) {
	s.records.Lock()
	defer s.records.Unlock()
	if s.checkNotes(path) == nil {
		return "", Errorf(ErrBusy, "%s has been written again since it was checked", path)
	}

	aside, err = s.copyNotesAside(path, key)
	if err != nil {
		return "", err
	}
	return aside, s.writeFile(path, []byte("{}"))
}

// replaceNotes writes a file of notes. A damaged one reads as empty, so what is left of it is copied aside first.
func (s *Store) replaceNotes(path string, key Digest, data []byte) error {
	if s.checkNotes(path) != nil {
		aside, err := s.copyNotesAside(path, key)
		if err != nil {
			return err
		}
		slog.Warn("a damaged file starts afresh", "path", path, "copy", aside)
	}
	return s.writeFile(path, data)
}

func (s *Store) copyNotesAside(path string, key Digest) (aside string, err error) {
	if err := durable.MkdirAll(s.path(damagedDir), privateDir); err != nil {
		return "", err
	}

	data, _ := readRecord(path) // What cannot be read cannot be kept.
	aside = s.asidePath(NotesFile, key) + "-" + filepath.Base(path)
	return aside, s.writeFile(aside, data)
}

func (s *Store) discardTree(ctx context.Context, key Digest) error {
	release, err := s.excludeGC(ctx)
	if err != nil {
		return err
	}
	defer release()
	unlock, err := s.exclusive.Lock(ctx, key)
	if err != nil {
		return err
	}
	defer unlock()

	return s.evictTree(key, Digest{}, func(user Metadata) bool { return user.State == Running })
}
