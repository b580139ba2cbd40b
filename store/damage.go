package store

import (
	"errors"
	"fmt"
	"io/fs"
)

// FileKind says which kind of store file is meant.
type FileKind string

// The kinds of file that can be damaged.
const (
	ObjectFile   FileKind = "object"
	LayerFile    FileKind = "layer"
	MetadataFile FileKind = "metadata"
	// TreeFile is a file of an unpacked tree, and its key the tree's.
	TreeFile FileKind = "tree"
	// NotesFile holds aliases, origins or snapshots' messages. Its key is the environment's id, or zero.
	NotesFile FileKind = "notes"
	// ChangesFile is an environment's upper folder, and its key the environment's id.
	ChangesFile FileKind = "changes"
)

// Damage is a store file that is missing, unreadable or not what its key says.
// It is an ErrIntegrity.
type Damage struct {
	Kind  FileKind
	Key   Digest
	Path  string
	Cause error
}

// Missing reports whether the file is not there at all.
func (d *Damage) Missing() bool { return errors.Is(d.Cause, fs.ErrNotExist) }

func (d *Damage) Error() string {
	if d.Kind == ChangesFile {
		return d.Finding() + "; copy the store again as its manual says or mount its disk, " +
			"or run `karapacectl verify --repair` to go on with what is there"
	}
	const mend = "run `karapacectl verify --repair`, or pull or import the environment again"
	return d.Finding() + "; " + mend
}

// Finding says what is wrong, without the advice.
func (d *Damage) Finding() string {
	if d.Missing() {
		return d.Path + " is missing"
	}
	return fmt.Sprintf("%s is damaged (%v)", d.Path, d.Cause)
}

func (d *Damage) Unwrap() error { return ErrIntegrity }

func isMissing(err error) bool {
	damage, ok := errors.AsType[*Damage](err)
	return ok && damage.Missing()
}
