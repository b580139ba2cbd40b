package transfer

import (
	"context"
	"io"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// TagSwapper is a remote that checks a tag and writes it in one step.
type TagSwapper interface {
	// SwapTag is SetTag for a tag that points at expected, or does not exist if expected is zero.
	// A tag that points at the entry's environment already passes too, so that a retry is safe.
	// Any other tag stays as it is, and the error is an ErrTagMoved.
	SwapTag(ctx context.Context, ref wire.Ref, expected store.EnvID, entry wire.Entry) error
}

// PushChecker is a remote that can tell beforehand that it will refuse a push.
type PushChecker interface {
	// CheckPush returns the error that the push would meet, or nil if it knows of none. It stores nothing.
	CheckPush(ctx context.Context, plan wire.PushPlan) error
}

// Announcer is a remote that says which extensions it has. Format 2 deltas go only to an Uploader
// that announces wire.Deltas2, and signed tags only to one that announces wire.Signatures.
type Announcer interface {
	Announcement() wire.Announcement
}

// FileSource is a remote with the layout of a directory, whose files can be read by their paths.
// That gives a client what the directory keeps beside protocol v1: signatures, history and compact objects.
type FileSource interface {
	// GetFile reads a file from offset if it still has that version, and otherwise from its start.
	// path is relative and safe in a URL. A missing file is a store.ErrNotFound.
	GetFile(ctx context.Context, path string, offset int64, version string) (*Download, error)
}

// Pruner is a remote whose blobs can be listed and deleted. The client decides which ones go.
type Pruner interface {
	// Inventory lists every blob that Delete can take, each once.
	Inventory(ctx context.Context) ([]StoredBlob, error)
	// Delete removes a blob, and an object's streams with it. A blob that is gone already is no error.
	// Metadata is deleted before the layers that it names, and layers before their objects.
	Delete(ctx context.Context, blob wire.Blob) error
}

// StoredBlob is one blob in a Pruner's inventory.
type StoredBlob struct {
	Blob wire.Blob
	// Size is the room that the blob and its streams take on the remote.
	Size int64
	// Written is when it was last pushed, or zero if the remote does not know.
	Written time.Time
}

// directory is what only a directory can do, because its clients do a server's work themselves.
type directory interface {
	Pruner

	// WithLock runs work while nobody else can change a tag or an index, or delete a blob. Calls made
	// with work's context share the lock. If the lock is lost they fail, and work is run again.
	WithLock(ctx context.Context, work func(context.Context) error) error

	// IsCompact reports whether the larger objects are to be kept only as streams.
	IsCompact(ctx context.Context) (bool, error)
	MarkCompact(ctx context.Context) error
	// PartSize is the size of the largest file that PutStream writes.
	PartSize(ctx context.Context) (int64, error)

	// PutStream stores what write produces, and lists it in the index's Streams2.
	PutStream(ctx context.Context, target store.Digest, size int64, base wire.Base, write func(io.Writer) error) error
	// EditIndex changes an object's index, and then deletes the streams that it no longer lists.
	EditIndex(ctx context.Context, target store.Digest, edit func(*wire.DeltaIndex)) error
	// DeletePlain removes an object's plain copy, and leaves its streams.
	DeletePlain(ctx context.Context, object store.Digest) error
}
