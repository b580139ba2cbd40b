package storage

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"karapace.org/karapace/store/durable"
)

// directory is the default backend.
type directory string

func (d directory) path(digest Digest) string { return filepath.Join(string(d), digest.path()) }

func (d directory) put(_ context.Context, digest Digest, file *durable.File) error {
	if err := durable.MkdirAll(filepath.Dir(d.path(digest)), 0o700); err != nil {
		return err
	}

	// This time tells two uploads of a blob apart, and the kernel's own moves only every few milliseconds.
	// A disk that refuses is left with that.
	_ = os.Chtimes(file.Name(), time.Time{}, time.Now())
	return file.Commit(d.path(digest))
}

func (d directory) open(_ context.Context, digest Digest) (Content, error) {
	file, err := os.Open(d.path(digest))
	if err != nil {
		return Content{}, err
	}
	info, err := file.Stat()
	if err != nil {
		_ = file.Close()
		return Content{}, err
	}
	return Content{File: file, Size: info.Size(), Stored: info.ModTime()}, nil
}

func (d directory) readOwner(context.Context) ([]byte, error) {
	return os.ReadFile(filepath.Join(string(d), ownerFile))
}

func (d directory) writeOwner(_ context.Context, marker []byte) error {
	if err := durable.MkdirAll(string(d), 0o700); err != nil {
		return err
	}
	return durable.WriteFile(string(d), filepath.Join(string(d), ownerFile), marker, 0o600)
}

func (d directory) hasBlobs(context.Context) (bool, error) {
	for algorithm := range hexLength {
		folders, err := os.ReadDir(filepath.Join(string(d), string(algorithm)))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return false, err
		}
		if len(folders) > 0 {
			return true, nil
		}
	}
	return false, nil
}

func (d directory) String() string { return "the folder " + string(d) }

func (d directory) remove(_ context.Context, digest Digest) error {
	err := os.Remove(d.path(digest))
	if err == nil {
		return durable.SyncDir(filepath.Dir(d.path(digest)))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
