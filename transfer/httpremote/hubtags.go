package httpremote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

func tagPath(ref wire.Ref) string { return (&url.URL{Path: "tags/" + ref.String()}).EscapedPath() }

func (h hub) Tag(ctx context.Context, ref wire.Ref) (wire.Entry, error) {
	entry, _, err := h.readTag(ctx, ref)
	return entry, err
}

func (h hub) readTag(ctx context.Context, ref wire.Ref) (entry wire.Entry, etag string, err error) {
	answer, err := h.client.Read(ctx, h.request(http.MethodGet, tagPath(ref)), store.MaxRecordSize)
	if err != nil {
		return wire.Entry{}, "", err
	}

	if json.Unmarshal(answer.Body, &entry) != nil || entry.EnvID.IsZero() {
		return wire.Entry{}, "", store.Errorf(store.ErrIntegrity,
			"%s has no valid env_id for %s; have the tag pushed again", h.Name(), ref)
	}
	// The hub's tags are strong. A proxy that compresses marks them weak, and If-Match would then never hold.
	return entry, strings.TrimPrefix(answer.Header.Get("ETag"), "W/"), nil
}

func (h hub) SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error {
	return h.writeTag(ctx, ref, entry, "", "")
}

// writeTag sends the header condition with a value, unless that is empty.
func (h hub) writeTag(ctx context.Context, ref wire.Ref, entry wire.Entry, condition, value string) error {
	document, err := json.Marshal(entry)
	if err != nil {
		return err
	}

	request := h.jsonRequest(http.MethodPut, tagPath(ref), document)
	if value != "" {
		request.Header.Set(condition, value)
	}
	return h.write(ctx, request)
}

// maxSwaps bounds how often others may push the same environment again between our read and our write.
const maxSwaps = 10

func (h hub) SwapTag(ctx context.Context, ref wire.Ref, expected store.EnvID, entry wire.Entry) error {
	for range maxSwaps {
		current, etag, err := h.readTag(ctx, ref)
		isNew := errors.Is(err, store.ErrNotFound)
		if err != nil && !isNew {
			return err
		}
		if current.EnvID != expected && current.EnvID != entry.EnvID {
			return store.Errorf(transfer.ErrTagMoved, "%s on %s has changed meanwhile", ref, h.Name())
		}

		if isNew {
			err = h.writeTag(ctx, ref, entry, "If-None-Match", "*")
		} else {
			// Behind a proxy that drops ETags, the read just now is the only check there is.
			err = h.writeTag(ctx, ref, entry, "If-Match", etag)
		}
		if transport.RefusalIn(err).Status != http.StatusPreconditionFailed {
			return err
		}
	}
	return fmt.Errorf("%s never accepts the ETag that it gave for %s; check whether a proxy in front of it "+
		"caches or rewrites ETags, or push with --replace", h.Name(), ref)
}

func (h hub) RemoveTag(ctx context.Context, ref wire.Ref) error {
	_, err := h.client.Call(ctx, h.request(http.MethodDelete, tagPath(ref)))
	return err
}

func (h hub) TagHistory(ctx context.Context, ref wire.Ref) (wire.History, error) {
	if !h.announced.Has(wire.TagHistory) {
		return wire.History{}, store.Errorf(errors.ErrUnsupported, "%s keeps no history of its tags", h.Name())
	}

	path := wire.HistoryPath
	if ref != (wire.Ref{}) {
		path += "?" + url.Values{"tag": {ref.String()}}.Encode()
	}
	data, err := h.readDocument(ctx, path, wire.MaxHistorySize)
	if err != nil {
		return wire.History{}, err
	}
	return wire.ParseHistory(data)
}
