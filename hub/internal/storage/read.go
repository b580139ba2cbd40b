package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// backend holds the bytes of blobs. As a Stringer it names itself in messages.
type backend interface {
	fmt.Stringer

	// put makes a staged file the blob's content, permanently and at once.
	put(ctx context.Context, digest Digest, file *durable.File) error
	// open gives fs.ErrNotExist for a missing blob.
	open(ctx context.Context, digest Digest) (Content, error)
	// remove succeeds for a missing blob too.
	remove(ctx context.Context, digest Digest) error

	// readOwner gives fs.ErrNotExist if no index has marked the blob store.
	readOwner(ctx context.Context) ([]byte, error)
	writeOwner(ctx context.Context, marker []byte) error
	hasBlobs(ctx context.Context) (bool, error)
}

// Content is an open blob.
type Content struct {
	// File is an *os.File for local content, which lets net/http use sendfile.
	File io.ReadSeekCloser
	Size int64
	// Stored is when the file was written. See also Store.UploadedAt.
	Stored time.Time
}

// Open returns a blob's content. A packed blob is rebuilt when it is first read.
// A file that is missing or has the wrong size gives store.ErrNotFound, so that
// the next push sends it again.
func (s *Store) Open(ctx context.Context, blob Blob) (Content, error) {
	content, err := s.openFile(ctx, blob)
	if !errors.Is(err, store.ErrNotFound) {
		return content, err
	}

	if err := s.checkUnpackable(ctx, blob, 0); err != nil {
		return Content{}, err
	}
	return Content{File: s.rebuilds.newReader(ctx, blob), Size: blob.Size}, nil
}

// openFile opens a blob's own file, and does not look at its pack.
func (s *Store) openFile(ctx context.Context, blob Blob) (Content, error) {
	content, err := s.files.open(ctx, blob.Digest)
	if err == nil && content.Size != blob.Size {
		_ = content.File.Close()
		err = fs.ErrNotExist
	}

	if errors.Is(err, fs.ErrNotExist) {
		return Content{}, missingBlob(blob)
	}
	return content, err
}

func missingBlob(blob Blob) error {
	return store.Errorf(store.ErrNotFound, "the hub's copy of %s is missing or damaged; push it again", blob.Digest)
}

// Has reports whether Open would succeed.
func (s *Store) Has(ctx context.Context, blob Blob) bool {
	content, err := s.Open(ctx, blob)
	if err == nil {
		_ = content.File.Close()
	}
	return err == nil
}

// UploadedAt returns a time that changes when a blob is uploaded again, but not when it is packed or rebuilt.
func (s *Store) UploadedAt(ctx context.Context, blob Blob) (time.Time, error) {
	content, err := s.Open(ctx, blob)
	if err != nil {
		return time.Time{}, err
	}
	_ = content.File.Close()

	pack, isPacked, err := s.PackOf(ctx, blob.Digest)
	if isPacked && pack.state != packSuperseded {
		return pack.uploaded, nil
	}
	return content.Stored, err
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
// Use ReadAt or seek first, since the file's position is undefined.
func (s *Store) OpenLocal(ctx context.Context, blob Blob) (*os.File, error) {
	content, err := s.openFile(ctx, blob)
	if errors.Is(err, store.ErrNotFound) {
		return s.rebuilds.whole(ctx, blob)
	}
	if err != nil {
		return nil, err
	}
	return s.makeLocal(content)
}

// makeLocal takes over open content, and downloads it if it is in a bucket.
func (s *Store) makeLocal(content Content) (*os.File, error) {
	if file, ok := content.File.(*os.File); ok {
		return file, nil
	}
	defer content.File.Close()

	return s.scratchFile(content.Size, func(w io.Writer) error {
		_, err := io.Copy(w, content.File)
		return err
	})
}

// scratchFile returns a file with no name, so that not even a kill leaves it behind.
func (s *Store) scratchFile(size int64, fill func(io.Writer) error) (*os.File, error) {
	if err := s.checkRoom(size); err != nil {
		return nil, err
	}

	file, err := os.CreateTemp(s.staging(), "copy-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name())

	if err := fill(file); err != nil {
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
