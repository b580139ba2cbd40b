package store

import (
	"context"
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
	case problem.Kind != NotesFile && len(problem.Affects) > 0:
		return "", Errorf(ErrBusy, "%s is needed by environment %s", problem.Path, problem.Affects[0].Short())
	}
	if err := durable.MkdirAll(s.path("damaged"), privateDir); err != nil {
		return "", err
	}
	path := s.path("damaged/" + string(problem.Kind) + "-" + problem.Key.String())
	if problem.Kind == NotesFile {
		path += "-" + filepath.Base(problem.Path)
		return path, s.resetNotes(problem.Path, path)
	}
	if err := os.Rename(problem.Path, path); err != nil {
		return "", err
	}
	return path, durable.SyncDir(s.path("damaged"))
}

// resetNotes leaves a file in place, since that alone marks an environment as ours.
func (s *Store) resetNotes(path, aside string) error {
	s.records.Lock()
	defer s.records.Unlock()
	if s.checkNotes(path) == nil {
		return Errorf(ErrBusy, "%s has been written again since it was checked", path)
	}
	data, _ := readRecord(path) // What cannot be read cannot be kept.
	if err := s.writeFile(aside, data); err != nil {
		return err
	}
	return s.writeFile(path, []byte("{}"))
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

	return s.evictTree(key, func(user Metadata) bool { return user.State == Running })
}
