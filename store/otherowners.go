package store

import (
	"context"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/layertar"
)

// UpperReader reads an upper folder in which a running session has given files
// to the user's subordinate ids. That takes a process that has those ids.
type UpperReader interface {
	Pack(ctx context.Context, upper layertar.Upper, w io.Writer, keepTimes bool) (layertar.Report, error)
	Capture(
		ctx context.Context, upper layertar.Upper, w io.Writer, opts layertar.CaptureOptions,
	) (layertar.Captured, error)
	Diff(
		ctx context.Context, upper layertar.Upper, lowers []*os.File, report func(layertar.ChangeKind, string) error,
	) error
	// Size is the bytes in the folder's files.
	Size(ctx context.Context, upper layertar.Upper) (int64, error)
}

// ReadOtherOwnersWith sets the reader, before the store is used. Without one, such a file is an error.
func (s *Store) ReadOtherOwnersWith(reader UpperReader) { s.otherOwners = reader }

// upperFolder is an environment's upper folder, which is read through the store's UpperReader when it has to be.
type upperFolder struct {
	layertar.Upper
	store *Store
	id    EnvID
}

// reader returns nil if this process can read the folder. A session that starts
// meanwhile waits for the lock, which lasts until Dir is closed, before it changes an owner.
func (u upperFolder) reader() UpperReader {
	for errors.Is(unix.Flock(int(u.Dir.Fd()), unix.LOCK_SH), unix.EINTR) {
		continue
	}
	if !u.store.hasOtherOwners(u.id) {
		return nil
	}

	return u.store.otherOwners
}

func (u upperFolder) Pack(ctx context.Context, w io.Writer, keepTimes bool) (layertar.Report, error) {
	if reader := u.reader(); reader != nil {
		return reader.Pack(ctx, u.Upper, w, keepTimes)
	}

	return u.Upper.Pack(ctx, w, keepTimes)
}

func (u upperFolder) Capture(
	ctx context.Context, w io.Writer, opts layertar.CaptureOptions,
) (layertar.Captured, error) {
	if reader := u.reader(); reader != nil {
		return reader.Capture(ctx, u.Upper, w, opts)
	}

	return u.Upper.Capture(ctx, w, opts)
}

func (u upperFolder) Diff(
	ctx context.Context, lowers []*os.File, report func(layertar.ChangeKind, string) error,
) error {
	if reader := u.reader(); reader != nil {
		return reader.Diff(ctx, u.Upper, lowers, report)
	}

	return u.Upper.Diff(ctx, lowers, report)
}

// wholeChangesSize corrects the size of what this process could read of an upper folder.
func (s *Store) wholeChangesSize(id EnvID, readable int64) int64 {
	if s.otherOwners == nil || !s.hasOtherOwners(id) {
		return readable
	}

	upper, err := s.openUpper(id)
	if err != nil {
		return readable
	}
	defer upper.Dir.Close()
	size, _ := s.otherOwners.Size(context.Background(), upper) // What is unreadable counts as empty.

	return max(size, readable)
}
