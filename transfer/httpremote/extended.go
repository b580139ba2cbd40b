package httpremote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// static is a directory remote behind a web server.
type static struct{ *plain }

func (s static) GetDelta(ctx context.Context, target store.Digest, base wire.Base, offset int64, version string) (*transfer.Download, error) {
	return s.download(ctx, wire.DeltaPath(target, base), offset, version)
}

func (s static) DeltaIndex(ctx context.Context, target store.Digest) (wire.DeltaIndex, error) {
	data, err := s.document(ctx, wire.DeltaIndexPath(target), store.MaxRecordSize)
	if errors.Is(err, transfer.ErrUnauthorized) {
		err = store.ErrNotFound // Object stores say 403 for a file that is not there.
	}
	if err != nil {
		return wire.DeltaIndex{}, err
	}
	return wire.ParseDeltaIndex(data)
}

// Tags reads the directory's own file, whatever the server says to /registry.
func (s static) Tags(ctx context.Context) (wire.Registry, error) {
	return s.registry(ctx, wire.RegistryFile)
}

// Put refuses, even where the server would take it: its tags could not be changed under the directory's lock.
func (s static) Put(context.Context, wire.Blob, *io.SectionReader) error { return s.readOnly() }

func (s static) SetTag(context.Context, wire.Ref, wire.Entry) error { return s.readOnly() }
func (s static) RemoveTag(context.Context, wire.Ref) error          { return s.readOnly() }

func (s static) readOnly() error {
	return fmt.Errorf("%s is a directory behind a web server, and so read-only; push to the directory itself", s.URL)
}

// hub is a server with the tags, deltas and uploads extensions.
type hub struct{ *plain }

func (h hub) GetDelta(ctx context.Context, target store.Digest, base wire.Base, offset int64, version string) (*transfer.Download, error) {
	return h.download(ctx, wire.DeltaPath(target, base), offset, version)
}

func tagPath(ref wire.Ref) string { return (&url.URL{Path: "tags/" + ref.String()}).EscapedPath() }

func (h hub) Tag(ctx context.Context, ref wire.Ref) (wire.Entry, error) {
	var entry wire.Entry
	data, err := h.document(ctx, tagPath(ref), store.MaxRecordSize)
	if err == nil && (json.Unmarshal(data, &entry) != nil || entry.EnvID.IsZero()) {
		err = store.Errorf(store.ErrIntegrity, "%s has no valid env_id for %s; have the tag pushed again", h.URL, ref)
	}
	return entry, err
}

func (h hub) SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error {
	data, err := json.Marshal(entry)
	if err != nil {
		return err
	}
	return h.putJSON(ctx, tagPath(ref), data)
}

func (h hub) RemoveTag(ctx context.Context, ref wire.Ref) error {
	_, err := h.exchange(ctx, request{method: http.MethodDelete, path: tagPath(ref)})
	return err
}

func (h hub) UploadOffset(ctx context.Context, target store.Digest) (int64, error) {
	answer, err := h.exchange(ctx, request{method: http.MethodHead, path: "uploads/" + target.String()})
	if err != nil {
		return 0, err
	}
	offset, _ := strconv.ParseUint(answer.header.Get(wire.OffsetHeader), 10, 63)
	return int64(offset), nil
}

func (h hub) Upload(ctx context.Context, target store.Digest, stream io.Reader) error {
	header := http.Header{"Content-Type": {wire.DeltaMediaType}, "Expect": {"100-continue"}}
	answer, err := h.exchange(ctx, request{http.MethodPut, "uploads/" + target.String(), header, func() io.Reader { return stream }, -1})
	switch answer.status {
	case http.StatusBadRequest:
		return store.Errorf(store.ErrIntegrity, "%w", err)
	case http.StatusConflict:
		return &transfer.Temporary{Err: err}
	case http.StatusPreconditionFailed:
		return store.Errorf(transfer.ErrNoBase, "%w", err)
	}
	return err
}
