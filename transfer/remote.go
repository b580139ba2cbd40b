// Package transfer moves environments between a store and a remote. Push, Pull
// and Resolve are written once, against Remote; each kind of remote is a
// subpackage, and shows further abilities by implementing further interfaces.
//
// Nothing from a remote is trusted: keys are parsed before they become paths,
// bytes are checked against their keys, and a pull commits its metadata last.
// Every optimisation falls back to fetching or sending the whole object.
//
// Start with the example, and then pull.go and push.go, which read from top to bottom.
// The files named pull_* and push_* each hold one of their steps. A pull downloads and
// a push uploads. A stream is an object coded against an older one, its base, which makes
// it a delta, or against nothing, which only compresses it. Both directions use:
//
//   - reference.go and tags.go, to learn what a name stands for and who signed it;
//   - records.go, to read the small documents that describe an environment;
//   - bases.go and streams.go, to choose and to read deltas;
//   - abilities.go, for what some remotes can do beyond Remote;
//   - link.go, retry.go and resume.go, to get through a slow or failing network.
//
// prune.go and compact.go make a remote smaller, with the help of catalog.go.
package transfer

import (
	"context"
	"errors"
	"io"
	"os"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Errors that remotes return, beside the store's classes and *Temporary.
var (
	ErrUnauthorized = errors.New("unauthorized")
	// ErrNoBase means that the remote lacks the base of an uploaded delta.
	ErrNoBase = errors.New("the remote lacks the base")
	// ErrTagMoved means that a tag no longer has the value that the caller expected.
	ErrTagMoved = errors.New("the tag has moved")
)

// Dialer connects to a remote, whose traffic must go through link.
type Dialer func(ctx context.Context, link *Link) (Remote, error)

// Remote is plain protocol v1. A missing blob is a store.ErrNotFound.
type Remote interface {
	// Name identifies the remote in messages and records. It holds no secret.
	Name() string
	// Stat returns a blob's size, or 0 if the remote does not tell.
	Stat(ctx context.Context, blob wire.Blob) (int64, error)
	// Get reads a blob from offset, or from its start if the remote cannot skip.
	Get(ctx context.Context, blob wire.Blob, offset int64) (*Download, error)
	Put(ctx context.Context, blob wire.Blob, content *io.SectionReader) error
	Tags(ctx context.Context) (wire.Registry, error)
	// SetTag changes one tag and keeps all others.
	SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error
}

// Download is an open blob or delta stream.
type Download struct {
	Body io.ReadCloser
	// Offset is where Body starts: the offset that was asked for, or 0.
	Offset int64
	// Size is the whole length, or 0 if it is unknown.
	Size int64
	// Version tells apart two delta streams for the same pair of objects.
	Version string
	// Partial says that more must be asked for when Body ends.
	Partial bool
}

// TagReader is a remote that can look one tag up without listing them all.
type TagReader interface {
	Tag(ctx context.Context, ref wire.Ref) (wire.Entry, error)
}

// TagRemover is a remote that can delete a tag.
type TagRemover interface {
	RemoveTag(ctx context.Context, ref wire.Ref) error
}

// DeltaSource is a remote that serves delta streams, for any pair of its objects
// unless it is also a DeltaIndexer.
type DeltaSource interface {
	// GetDelta reads a stream from offset if it still has that version, and otherwise from its start.
	GetDelta(ctx context.Context, target store.Digest, base wire.Base, offset int64, version string) (*Download, error)
}

// DeltaIndexer is a DeltaSource that has only the streams that it lists.
type DeltaIndexer interface {
	DeltaIndex(ctx context.Context, target store.Digest) (wire.DeltaIndex, error)
}

// Uploader is a remote that rebuilds an object from a delta stream, checks it,
// and keeps what it has of an interrupted one. Wrong bytes are a store.ErrIntegrity.
type Uploader interface {
	UploadOffset(ctx context.Context, target store.Digest) (int64, error)
	Upload(ctx context.Context, target store.Digest, stream io.Reader) error
}

// DeltaKeeper is a remote that stores streams made by the pusher, for those who pull later.
type DeltaKeeper interface {
	// OpenObject gives random access to an object, to make a delta against it.
	OpenObject(digest store.Digest) (*os.File, error)
	// PutDelta stores what write produces as a stream for target, an object of size bytes.
	PutDelta(ctx context.Context, target store.Digest, size int64, base wire.Base, write func(io.Writer) error) error
}

// RoomChecker is a remote that can tell beforehand that a push will not fit.
type RoomChecker interface {
	CheckRoom(bytes int64) error
}
