package dirremote

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/transfer/wire"
)

const (
	tempDir = ".tmp"
	// reserveDir is a few empty folders. On a full disk they make way for the lock, so that a prune can start.
	reserveDir = tempDir + "/reserve"

	// abandonedAfter is the age at which a temporary file is taken to be from a push that was killed.
	abandonedAfter = 24 * time.Hour
)

// create makes whatever is missing of the remote's frame.
func (r *remote) create() error {
	if r.existed && !Exists(r.root) {
		return store.Errorf(store.ErrNotFound, "%s has disappeared; check that its disk is still mounted", r.root)
	}
	if err := durable.MkdirAll(r.root, 0o777); err != nil {
		return r.explain(err)
	}

	info, err := os.Stat(r.root)
	if err != nil {
		return err
	}
	r.dirMode = info.Mode()&(fs.ModePerm|fs.ModeSetgid) | 0o755

	if err := r.mkdir(tempDir); err != nil {
		return err
	}
	r.sweep()
	_ = r.mkdir(reserveDir + "/1/2/3") // The disk may be full already.

	if r.has(wire.AnnouncementFile) {
		return nil
	}
	return r.announce()
}

// announce writes karapace.json. It leaves alone one that somebody has just written, which may say more.
func (r *remote) announce() error {
	data, err := json.Marshal(wire.Announcement{Protocol: 1, Extensions: []wire.Extension{wire.DeltaFiles}})
	if err != nil {
		return err
	}

	staged, err := r.stage(writing(data))
	if err != nil {
		return err
	}
	defer os.Remove(staged)

	if r.has(wire.AnnouncementFile) {
		return nil
	}
	return r.moveIntoPlace(staged, wire.AnnouncementFile)
}

// sweep removes what killed pushes have left.
func (r *remote) sweep() {
	entries, _ := os.ReadDir(r.path(tempDir))
	for _, entry := range entries {
		relative := tempDir + "/" + entry.Name()

		info, err := entry.Info()
		if err == nil && relative != reserveDir && time.Since(info.ModTime()) > abandonedAfter {
			_ = os.RemoveAll(r.path(relative))
		}
	}
}

func (r *remote) fileMode() fs.FileMode { return r.dirMode & 0o666 }

// mkdir makes a folder and its parents below the root, but never the root itself.
func (r *remote) mkdir(relative string) error {
	dir := r.root
	for part := range strings.SplitSeq(relative, "/") {
		dir = filepath.Join(dir, part)
		if isDir(dir) {
			continue
		}

		if err := os.Mkdir(dir, r.dirMode); err != nil && !errors.Is(err, fs.ErrExist) && !isDir(dir) {
			return r.explain(err)
		}
		_ = os.Chmod(dir, r.dirMode) // Past the umask, where the disk has modes.

		if err := durable.SyncDir(filepath.Dir(dir)); err != nil {
			return err
		}
	}
	return nil
}

// remake makes a folder that another machine has deleted. A share's cache may still show it,
// and would answer a mkdir by itself; a rename always reaches the server.
func (r *remote) remake(relative string) error {
	fresh, err := os.MkdirTemp(r.path(tempDir), "folder-")
	if err != nil {
		return err
	}
	_ = os.Chmod(fresh, r.dirMode)

	// os.Rename would refuse because of that same cache.
	if err := syscall.Rename(fresh, r.path(relative)); err != nil {
		return errors.Join(err, os.Remove(fresh))
	}
	return durable.SyncDir(filepath.Dir(r.path(relative)))
}

// isDir opens the folder, which makes NFS ask the server where a stat would not.
func isDir(path string) bool {
	dir, err := os.Open(path + "/")
	if err == nil {
		_ = dir.Close()
	}
	return err == nil
}
