package share

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// maxRereads bounds the reads of a file that keeps coming out differently, or empty.
const maxRereads = 5

// turns has a *sync.Mutex for each path that was read from a FUSE mount.
// It keeps one job of this process from filling the cache for another.
var turns sync.Map

// ReadJSON returns one whole version of a JSON file, up to one byte past limit.
// What is not JSON is read again, and is returned only if it is what the file really holds.
func (f Folder) ReadJSON(relative string, limit int64) ([]byte, error) {
	if f.isFUSE() {
		turn, _ := turns.LoadOrStore(f.path(relative), new(sync.Mutex))
		turn.(*sync.Mutex).Lock()
		defer turn.(*sync.Mutex).Unlock()
	}

	var previous []byte
	for pauses := 0; ; pauses++ {
		data, err := f.readOnce(relative, limit)
		if err != nil && !errors.Is(err, errCutOff) {
			return nil, err
		}
		if int64(len(data)) > limit || json.Valid(data) {
			return data, nil
		}

		if latest, ok := f.readThroughLink(relative, limit); ok {
			return latest, nil
		}
		if isSettled := len(previous) > 0 && bytes.Equal(data, previous); isSettled || pauses == maxRereads {
			return data, err
		}

		previous = data
		time.Sleep(firstPause << pauses)
	}
}

// ReadLatestJSON is ReadJSON for the holder of a lock, who will write the file again
// and so must not get an old version.
func (f Folder) ReadLatestJSON(relative string, limit int64) ([]byte, error) {
	if data, ok := f.readThroughLink(relative, limit); ok {
		return data, nil
	}
	return f.ReadJSON(relative, limit)
}

// readThroughLink reads by a new name, whose cache no other program fills.
// That takes a mount which has hard links and may be written.
func (f Folder) readThroughLink(relative string, limit int64) (data []byte, ok bool) {
	// NFS knows a file by its handle, and might make the link from an old one.
	link := filepath.Join(f.TempDir, "reading-"+rand.Text())
	if !f.isFUSE() || os.Link(f.path(relative), link) != nil {
		return nil, false
	}
	defer os.Remove(link)

	file, err := os.Open(link)
	if err != nil {
		return nil, false
	}
	defer file.Close()

	data, err = io.ReadAll(io.LimitReader(file, limit+1))
	return data, err == nil
}

var errCutOff = errors.New("the file was replaced while it was being read")

func (f Folder) readOnce(relative string, limit int64) ([]byte, error) {
	file, _, err := f.Open(relative)
	if err != nil {
		return nil, err
	}
	defer file.Close()

	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ESTALE) {
		return nil, &fs.PathError{Op: "read", Path: file.Name(), Err: errCutOff}
	}
	return data, err
}

func (f Folder) isFUSE() bool {
	var info unix.Statfs_t
	return unix.Statfs(f.Root, &info) == nil && info.Type == unix.FUSE_SUPER_MAGIC
}
