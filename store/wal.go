package store

import (
	"errors"
	"slices"
	"time"

	"karapace.org/karapace/store/internal/wal"
)

type (
	walEntry = wal.Entry[resetState]
	walStep  = wal.Step[resetState]
)

// resetState is the step that ends an environment's Running state.
type resetState struct {
	EnvID       EnvID `json:"env_id"`
	TargetState State `json:"target_state"`
}

// operation is an entry that is in the log.
type operation struct {
	store *Store
	path  string
	entry walEntry
}

// logOperation records the steps that recovery must run, last first, if the
// operation does not finish. After an error the steps can still be run by hand.
func (s *Store) logOperation(kind wal.Kind, env EnvID, steps ...walStep) (*operation, error) {
	now := time.Now()
	entry := walEntry{
		OpID:      wal.NewID(now),
		Kind:      kind,
		EnvID:     env.String(),
		Timestamp: string(TimestampOf(now)),
		Steps:     listOf(steps),
	}

	op := &operation{store: s, path: s.path(walDir + "/" + entry.FileName()), entry: entry}
	return op, s.writeFile(op.path, marshalPretty(entry))
}

// unfinishedOperations reads the log, oldest first.
func (s *Store) unfinishedOperations() ([]*operation, error) {
	names, err := namesIn(s.path(walDir))
	ops := make([]*operation, len(names))
	for i, name := range names {
		path := s.path(walDir + "/" + name)
		data, _ := readRecord(path) // What cannot be read is an entry with no steps.
		ops[i] = &operation{store: s, path: path, entry: wal.Parse[resetState](name, data)}
	}
	return ops, err
}

// finish takes the entry out of the log. The removal is synced, or a power cut
// could undo an operation that has been acknowledged.
func (o *operation) finish() error { return removeDurably(o.path) }

// runSteps does what recovery would. It finishes even if a step fails: an entry
// left in the log would undo later work on that environment at the next start.
func (o *operation) runSteps() error {
	for _, step := range slices.Backward(o.entry.Steps) {
		if err := o.store.runStep(step); err != nil {
			return errors.Join(err, o.finish())
		}
	}
	return o.finish()
}

func (s *Store) runStep(step walStep) error {
	reset := step.ResetState
	if reset == nil {
		dataFolders := []string{envDir, imagesDir, stagingDir, objectsDir, layersDir, metadataDir}
		return wal.Scope{Root: s.root, Folders: dataFolders}.Remove(step.RemoveDir + step.RemoveFile)
	}

	env, err := s.readMetadata(reset.EnvID)
	if err != nil || !reset.TargetState.known() || env.State == reset.TargetState {
		return nil // Verify reports a damaged record.
	}
	env.State = reset.TargetState
	return s.writeMetadata(env)
}
