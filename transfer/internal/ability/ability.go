// Package ability has the optional interfaces that only one of our own remotes implements.
// They are not in package transfer, so that they can change with that remote.
package ability

import (
	"context"
	"errors"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// ErrForeignTag comes with the store.ErrNotFound for a tag that exists, but cannot be read as an environment's.
var ErrForeignTag = errors.New("not a Karapace environment")

// HistoryReader is a remote that remembers how its tags changed.
type HistoryReader interface {
	// TagHistory returns the changes to one tag, or to all if ref is zero.
	// A server that turns out to keep none gives an errors.ErrUnsupported.
	TagHistory(ctx context.Context, ref wire.Ref) (wire.History, error)
}

// DeltaAttacher is a remote that compresses what Put sends, and can keep a delta beside an object.
// It then lists the delta in its DeltaIndex and serves it by GetDelta.
type DeltaAttacher interface {
	// AttachDelta stores what write produces as the stream from base to target, an object of size bytes.
	// It comes just before the Put of target, on the same connection. The stream may be in
	// format 2, so the remote must keep it where release 0.1.0 does not look.
	AttachDelta(ctx context.Context, target store.Digest, size int64, base wire.Base, write func(io.Writer) error) error
}

// Prober is a remote where listing the tags is costly, and that has cheaper ways to show that it works.
type Prober interface {
	// CheckLogin returns a transfer.ErrUnauthorized if the remote does not know the credentials.
	CheckLogin(ctx context.Context) error
	// CountTags returns how many tags the remote has.
	CountTags(ctx context.Context) (int, error)
}
