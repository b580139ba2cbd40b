package store

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/dirfd"
)

// readRecord reads a small file, or one byte more than a record may have.
func readRecord(path string) ([]byte, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, MaxRecordSize+1))
}

// keysIn lists the entries of a folder whose names are keys, sorted. Others,
// such as the original's temporary files, are not ours to judge.
func keysIn[K ~[32]byte](s *Store, dir string) ([]K, error) {
	f, err := os.Open(s.path(dir))
	if err != nil {
		return nil, ignoreMissing(err)
	}
	defer f.Close()
	var keys []K
	// In batches, since a name takes more than twice the room of its key.
	for {
		names, err := f.Readdirnames(1024)
		for _, name := range names {
			if key, err := ParseDigest(name); err == nil {
				keys = append(keys, K(key))
			}
		}
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
	}
	slices.SortFunc(keys, compareKeys)
	return keys, nil
}

// namesIn lists a folder, sorted. A missing folder is empty.
func namesIn(dir string) ([]string, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, ignoreMissing(err)
	}
	defer f.Close()
	names, err := f.Readdirnames(-1)
	slices.Sort(names)
	return names, err
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// removeAll deletes a file or a tree, whatever its modes.
func removeAll(path string) error {
	parent, err := os.Open(filepath.Dir(path))
	if err != nil {
		return ignoreMissing(err)
	}
	defer parent.Close()
	return dirfd.Remove(int(parent.Fd()), filepath.Base(path))
}

// removeDurably is removeAll for a removal that later steps rely on.
func removeDurably(path string) error {
	if err := removeAll(path); err != nil {
		return err
	}
	return ignoreMissing(durable.SyncDir(filepath.Dir(path)))
}

func isFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// isEmptyDir is true for a folder that is missing, and false for one that cannot be read.
func isEmptyDir(path string) bool {
	dir, err := os.Open(path)
	if err != nil {
		return !exists(path)
	}
	defer dir.Close()

	_, err = dir.Readdirnames(1)
	return errors.Is(err, io.EOF)
}

// syncFileSystem makes a tree of many files permanent.
func syncFileSystem(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return durable.SyncFileSystem(dir)
}
