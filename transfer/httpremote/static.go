package httpremote

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// static is a directory remote behind a web server.
type static struct {
	*plain
	announced wire.Announcement
}

var (
	_ transfer.DeltaSource  = static{}
	_ transfer.DeltaIndexer = static{}
	_ transfer.FileSource   = static{}
	_ transfer.PushChecker  = static{}
	_ transfer.Announcer    = static{}
)

func (s static) Announcement() wire.Announcement { return s.announced }

// Tags reads the directory's own file, whatever the server says to /registry.
func (s static) Tags(ctx context.Context) (wire.Registry, error) {
	return s.readRegistry(ctx, wire.RegistryFile)
}

func (s static) Stat(ctx context.Context, blob wire.Blob) (int64, error) {
	size, err := s.plain.Stat(ctx, blob)
	return size, forbiddenIsMissing(err)
}

func (s static) Get(ctx context.Context, blob wire.Blob, offset int64) (*transfer.Download, error) {
	download, err := s.plain.Get(ctx, blob, offset)
	return download, forbiddenIsMissing(err)
}

func (s static) GetDelta(ctx context.Context, target store.Digest, base wire.Base, offset int64, version string,
) (*transfer.Download, error) {
	return s.GetFile(ctx, wire.DeltaPath(target, base), offset, version)
}

func (s static) DeltaIndex(ctx context.Context, target store.Digest) (wire.DeltaIndex, error) {
	data, err := s.readDocument(ctx, wire.DeltaIndexPath(target), store.MaxRecordSize)
	if err != nil {
		return wire.DeltaIndex{}, forbiddenIsMissing(err)
	}
	return wire.ParseDeltaIndex(data)
}

func (s static) GetFile(ctx context.Context, path string, offset int64, version string) (*transfer.Download, error) {
	request := s.request(http.MethodGet, path)
	request.Immutable = isContent(path)
	download, _, err := s.client.Download(ctx, request, offset, version)
	return download, forbiddenIsMissing(err)
}

// isContent tells the large files, which are named for what they hold, from the indexes and records that change.
func isContent(path string) bool {
	return !strings.HasSuffix(path, ".json") && !strings.HasPrefix(path, "signatures/") &&
		!strings.HasPrefix(path, "blobs/"+string(wire.Metadata))
}

// forbiddenIsMissing allows for object stores, which say 403 of a file that is not there.
// This server has shown its announcement, so it is not closed to us as a whole.
func forbiddenIsMissing(err error) error {
	if refusal := transport.RefusalIn(err); refusal.Status == http.StatusForbidden {
		return store.Errorf(store.ErrNotFound, "%w", refusal)
	}
	return err
}

// Put refuses, even where the server would take it: its tags could not be changed under the directory's lock.
func (s static) Put(context.Context, wire.Blob, *io.SectionReader) error { return s.readOnly() }

func (s static) CheckPush(context.Context, wire.PushPlan) error     { return s.readOnly() }
func (s static) SetTag(context.Context, wire.Ref, wire.Entry) error { return s.readOnly() }
func (s static) RemoveTag(context.Context, wire.Ref) error          { return s.readOnly() }

func (s static) readOnly() error {
	return fmt.Errorf("%s is a directory behind a web server, and so read-only; use the directory itself", s.Name())
}
