package store

import (
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"

	"karapace.org/karapace/store/internal/dirfd"
)

// recover runs the log and empties staging. What it cannot do is logged and not
// fatal, since the store must open for rm and gc to free a full disk.
func (s *Store) recover() error {
	// First, since on a full disk the log's steps may need the room.
	staging, err := os.Open(s.path(stagingDir))
	if err != nil {
		return err
	}
	if err := errors.Join(dirfd.Clear(int(staging.Fd())), staging.Close()); err != nil {
		slog.Warn("recovery could not empty staging", "error", err)
	}
	names, err := namesIn(s.path(walDir))
	if err != nil {
		return err
	}
	var nameMoves []*operation
	for _, name := range slices.Backward(names) {
		op := &operation{store: s, path: s.path(walDir + "/" + name)}
		data, err := readRecord(op.path)
		if err != nil || !strings.HasSuffix(name, ".json") || json.Unmarshal(data, &op.entry) != nil {
			op.entry = walEntry{} // The format says to drop what cannot be read.
		}
		if op.entry.Kind == walRebuild && len(op.entry.Steps) == 0 {
			nameMoves = append(nameMoves, op)
		} else if err := op.recover(); err != nil {
			slog.Warn("recovery left an operation unfinished", "entry", op.path, "error", err)
		}
	}
	// After the rollbacks, which decide whether the new holder of a name exists.
	for _, op := range nameMoves {
		if err := s.resumeNameMove(op); err != nil {
			slog.Warn("recovery left an operation unfinished", "entry", op.path, "error", err)
		}
	}
	return nil
}

// recover rolls an operation back, unless it is that of a command that is still running.
func (o *operation) recover() error {
	if o.isEnter() {
		_, err := o.leave()
		return err
	}
	return o.runSteps()
}
