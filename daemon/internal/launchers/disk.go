package launchers

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"

	"karapace.org/karapace/store/durable"
)

// file is one of a launcher's files.
type file struct {
	path    string
	content []byte
	mode    fs.FileMode
}

// draftPath is where the file is written first. The name is fixed, so that one that a kill left behind is found again.
func (f file) draftPath() string {
	return filepath.Join(filepath.Dir(f.path), "."+filepath.Base(f.path)+".karapace-draft")
}

// isOurs is false once the user has put a file of their own in its place.
func (f file) isOurs() bool {
	content, err := os.ReadFile(f.path)
	return err == nil && (bytes.Equal(content, f.content) || bytes.Contains(content, []byte(mark)))
}

// draft is a file that is written, and not yet at its path.
type draft struct {
	written *durable.File
	path    string
}

type drafts []draft

// writeDrafts writes all of them or none.
func writeDrafts(files []file) (drafts, error) {
	var all drafts
	for _, f := range files {
		written, err := f.writeDraft()
		if err != nil {
			all.discard()
			return nil, err
		}
		all = append(all, draft{written, f.path})
	}
	return all, nil
}

func (f file) writeDraft() (*durable.File, error) {
	if err := durable.MkdirAll(filepath.Dir(f.path), 0o755); err != nil {
		return nil, err
	}

	opened, err := os.OpenFile(f.draftPath(), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, f.mode)
	if err != nil {
		return nil, err
	}

	written := durable.Append(opened, 0)
	if _, err := written.Write(f.content); err != nil {
		written.Discard()
		return nil, err
	}
	return written, nil
}

func (all drafts) commit() error {
	defer all.discard()

	for _, d := range all {
		if err := d.written.Commit(d.path); err != nil {
			return err
		}
	}
	return nil
}

// discard removes those that are not committed.
func (all drafts) discard() {
	for _, d := range all {
		d.written.Discard()
	}
}

// removeDrafts clears up after a kill.
func removeDrafts(files []file) {
	for _, f := range files {
		_ = os.Remove(f.draftPath())
	}
}

// removeFiles syncs each removal, since the record is about to forget the files.
func removeFiles(files []file) error {
	for _, f := range files {
		if !f.isOurs() {
			continue
		}

		if err := os.Remove(f.path); err != nil {
			return err
		}
		if err := durable.SyncDir(filepath.Dir(f.path)); err != nil {
			return err
		}
	}
	return nil
}
