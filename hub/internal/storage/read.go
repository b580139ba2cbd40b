package storage

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// backend holds the bytes of blobs.
type backend interface {
	// put makes a staged file the blob's content, permanently and at once.
	put(ctx context.Context, digest Digest, file *durable.File) error
	// open gives fs.ErrNotExist for a missing blob.
	open(ctx context.Context, digest Digest) (Content, error)
	// remove succeeds for a missing blob too.
	remove(ctx context.Context, digest Digest) error
}

// Content is an open blob.
type Content struct {
	// File is an *os.File for local content, which lets net/http use sendfile.
	File io.ReadSeekCloser
	Size int64
	// Stored changes when the blob is uploaded again.
	Stored time.Time
}

// Open returns a blob's content. A file that is missing or has the wrong size
// gives store.ErrNotFound, so that the next push sends it again.
func (s *Store) Open(ctx context.Context, blob Blob) (Content, error) {
	content, err := s.files.open(ctx, blob.Digest)
	if err == nil && content.Size != blob.Size {
		_ = content.File.Close()
		err = fs.ErrNotExist
	}
	if errors.Is(err, fs.ErrNotExist) {
		return Content{}, store.Errorf(store.ErrNotFound, "the hub's copy of %s is missing or damaged; push it again", blob.Digest)
	}
	return content, err
}

// Has reports whether Open would succeed.
func (s *Store) Has(ctx context.Context, blob Blob) bool {
	content, err := s.Open(ctx, blob)
	if err == nil {
		_ = content.File.Close()
	}
	return err == nil
}

// ReadAll returns a small blob, checked against its digest.
func (s *Store) ReadAll(ctx context.Context, blob Blob) ([]byte, error) {
	content, err := s.Open(ctx, blob)
	if err != nil {
		return nil, err
	}
	defer content.File.Close()
	data := make([]byte, blob.Size)
	if _, err := io.ReadFull(content.File, data); err != nil {
		return nil, err
	}
	if blob.Digest.algorithm.Sum(data) != blob.Digest {
		return nil, store.Errorf(store.ErrNotFound, "the hub's copy of %s is damaged; push it again", blob.Digest)
	}
	return data, nil
}

// OpenLocal returns a blob as a local file, for work that reads here and there.
func (s *Store) OpenLocal(ctx context.Context, blob Blob) (*os.File, error) {
	content, err := s.Open(ctx, blob)
	if err != nil {
		return nil, err
	}
	if file, ok := content.File.(*os.File); ok {
		return file, nil
	}
	defer content.File.Close()
	file, err := os.CreateTemp(s.staging(), "copy-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name())
	if _, err := io.Copy(file, content.File); err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

// TotalSize adds up the sizes of blobs.
func TotalSize(blobs []Blob) (size int64) {
	for _, blob := range blobs {
		size += blob.Size
	}
	return size
}
