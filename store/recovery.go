package store

import (
	"errors"
	"log/slog"
	"os"
	"slices"

	"karapace.org/karapace/store/internal/dirfd"
	"karapace.org/karapace/store/internal/wal"
)

// recover deals with what a crash left behind. What it cannot do is logged and
// not fatal, since the store must open for rm and gc to free a full disk.
func (s *Store) recover() error {
	// Staging goes first, since on a full disk the log's steps may need the room.
	if err := s.emptyStaging(); err != nil {
		slog.Warn("recovery could not empty staging", "error", err)
	}

	ops, err := s.unfinishedOperations()
	if err != nil {
		return err
	}
	slices.Reverse(ops)

	for _, op := range ops {
		if !op.isNameMove() {
			op.warnIfFailed(op.rollBack())
		}
	}
	// Name moves go last, because the rollbacks decide whether a name's new holder exists.
	for _, op := range ops {
		if op.isNameMove() {
			op.warnIfFailed(s.resumeNameMove(op))
		}
	}
	return nil
}

func (s *Store) emptyStaging() error {
	staging, err := os.Open(s.path(stagingDir))
	if err != nil {
		return err
	}
	return errors.Join(dirfd.Clear(int(staging.Fd())), staging.Close())
}

// isNameMove tells our entries from the original's own rebuilds, which have steps.
func (o *operation) isNameMove() bool { return o.entry.Kind == wal.Rebuild && len(o.entry.Steps) == 0 }

// rollBack undoes an operation, unless it is that of a command that is still running.
func (o *operation) rollBack() error {
	if o.isEnter() {
		_, err := o.leave()
		return err
	}
	return o.runSteps()
}

func (o *operation) warnIfFailed(err error) {
	if err != nil {
		slog.Warn("recovery left an operation unfinished", "entry", o.path, "error", err)
	}
}
