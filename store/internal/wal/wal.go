// Package wal is format v2's write-ahead log: one JSON file for each operation
// that takes more than one rename, with the steps that the next start must run if
// it did not finish. The package owns the files and the steps that remove a path.
// Whatever an entry says, it removes nothing outside the folders that it was given.
package wal

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// Kind is the kind of operation that an entry covers. The original deletes entries of kinds that it does not know.
type Kind string

// The kinds that we write.
const (
	Build   Kind = "Build"
	Rebuild Kind = "Rebuild"
	Destroy Kind = "Destroy"
	Commit  Kind = "Commit"
	Restore Kind = "Restore"
	Enter   Kind = "Enter"
)

// Entry is one file of the log. Reset is the step that sets an environment's state, which the store runs.
type Entry[Reset any] struct {
	OpID string `json:"op_id"`
	Kind Kind   `json:"kind"`
	// EnvID is text, since the original also writes "gc" here.
	EnvID     string `json:"env_id"`
	Timestamp string `json:"timestamp"`
	// Steps are run last first.
	Steps []Step[Reset] `json:"rollback_steps"`
}

// Step has exactly one field set.
type Step[Reset any] struct {
	RemoveDir  string `json:",omitempty"`
	RemoveFile string `json:",omitempty"`
	ResetState *Reset `json:",omitempty"`
}

const fileSuffix = ".json"

// NewID returns the id of an operation that begins now. Ids sort by time.
func NewID(now time.Time) string {
	var unique [4]byte
	_, _ = rand.Read(unique[:]) // It cannot fail.

	now = now.UTC()
	return fmt.Sprintf("%s%03d-%x", now.Format("20060102150405"), now.Nanosecond()/1e6, unique)
}

// FileName returns the name of the entry's file.
func (e Entry[Reset]) FileName() string { return e.OpID + fileSuffix }

// Parse decodes a file of the log. The format says to drop what cannot be read,
// so that becomes an entry with no steps.
func Parse[Reset any](name string, data []byte) Entry[Reset] {
	var entry Entry[Reset]
	if !strings.HasSuffix(name, fileSuffix) || json.Unmarshal(data, &entry) != nil {
		return Entry[Reset]{}
	}
	return entry
}

// Scope is where steps may remove things: below Folders, which are relative to Root.
type Scope struct {
	Root    string
	Folders []string
}

// Remove deletes a step's file or tree, and syncs its parent. A path out of scope is passed over.
func (s Scope) Remove(path string) error {
	folder, parts, inside := s.split(path)
	if !inside {
		return nil
	}

	// The store's own folders may be links to another disk; nothing below them may.
	top, err := os.Open(filepath.Join(s.Root, folder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer top.Close()

	parent, err := dirfd.Walk(int(top.Fd()), parts[:len(parts)-1])
	if err != nil {
		return nil // It is gone, or lies behind a link.
	}
	defer unix.Close(parent)

	if err := dirfd.Remove(parent, parts[len(parts)-1]); err != nil {
		return err
	}
	return unix.Fsync(parent)
}

// split cuts a path into one of the folders and the names below it.
func (s Scope) split(path string) (folder string, parts []string, inside bool) {
	resolved, err := filepath.EvalSymlinks(s.Root)
	if err != nil {
		resolved = s.Root
	}

	for _, root := range []string{s.Root, resolved, asInJSON(s.Root), asInJSON(resolved)} {
		for _, folder := range s.Folders {
			if rest, found := strings.CutPrefix(filepath.Clean(path), root+"/"+folder+"/"); found {
				return folder, strings.Split(rest, "/"), true
			}
		}
	}
	return "", nil, false
}

// asInJSON is a path as it comes back from an entry: each byte that is not UTF-8 has become U+FFFD.
func asInJSON(path string) string { return string([]rune(path)) }
