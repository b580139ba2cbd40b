package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// walKind is the kind of operation that an entry covers.
type walKind string

const (
	walBuild   walKind = "Build"
	walRebuild walKind = "Rebuild"
	walDestroy walKind = "Destroy"
	walCommit  walKind = "Commit"
	walRestore walKind = "Restore"
	walEnter   walKind = "Enter"
)

type walEntry struct {
	OpID      string    `json:"op_id"`
	Kind      walKind   `json:"kind"`
	EnvID     string    `json:"env_id"` // the original also writes "gc" here
	Timestamp Timestamp `json:"timestamp"`
	Steps     []walStep `json:"rollback_steps"`
}

// walStep has exactly one field set.
type walStep struct {
	RemoveDir  string      `json:",omitempty"`
	RemoveFile string      `json:",omitempty"`
	ResetState *resetState `json:",omitempty"`
}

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
// operation does not finish.
func (s *Store) logOperation(kind walKind, env EnvID, steps ...walStep) (*operation, error) {
	now := time.Now().UTC()
	var unique [4]byte
	_, _ = rand.Read(unique[:]) // It cannot fail.
	id := fmt.Sprintf("%s%03d-%x", now.Format("20060102150405"), now.Nanosecond()/1e6, unique)
	op := &operation{s, s.path(walDir + "/" + id + ".json"), walEntry{id, kind, env.String(), TimestampOf(now), listOf(steps)}}
	return op, s.writeFile(op.path, marshalPretty(op.entry))
}

// finish takes the entry out of the log. The removal is synced, or a power cut
// could undo an operation that has been acknowledged.
func (o *operation) finish() error { return removeDurably(o.path) }

// runSteps does what recovery would. It finishes even if a step fails: an entry
// left in the log would undo later work on that environment at the next start.
func (o *operation) runSteps() error {
	var err error
	for _, step := range slices.Backward(o.entry.Steps) {
		if err = o.store.runStep(step); err != nil {
			break
		}
	}
	return errors.Join(err, o.finish())
}

func (s *Store) runStep(step walStep) error {
	if reset := step.ResetState; reset != nil {
		env, err := s.readMetadata(reset.EnvID)
		if err != nil || !reset.TargetState.known() || env.State == reset.TargetState {
			return nil // Verify reports a damaged record.
		}
		env.State = reset.TargetState
		return s.writeMetadata(env)
	}
	parts, inside := s.removable(step.RemoveDir + step.RemoveFile)
	if !inside {
		return nil
	}
	// The store's own folders may be links to another disk; nothing below them may.
	top, err := os.Open(s.path(parts[0]))
	if err != nil {
		return ignoreMissing(err)
	}
	defer top.Close()
	parent, err := dirfd.Walk(int(top.Fd()), parts[1:len(parts)-1])
	if err != nil {
		return nil // It is gone, or lies behind a link.
	}
	defer unix.Close(parent)
	if err := dirfd.Remove(parent, parts[len(parts)-1]); err != nil {
		return err
	}
	return unix.Fsync(parent)
}

// removable splits a path from the log into one of the store's data folders and
// the names below it. No other path is acted on.
func (s *Store) removable(path string) ([]string, bool) {
	resolved, _ := filepath.EvalSymlinks(s.root)
	for _, root := range []string{s.root, resolved} {
		for _, dir := range []string{envDir, imagesDir, stagingDir, objectsDir, layersDir, metadataDir} {
			if rest, ok := strings.CutPrefix(filepath.Clean(path), root+"/"+dir+"/"); ok {
				return append([]string{dir}, strings.Split(rest, "/")...), true
			}
		}
	}
	return nil, false
}
