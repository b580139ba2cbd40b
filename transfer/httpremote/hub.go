package httpremote

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strconv"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/internal/ability"
	"karapace.org/karapace/transfer/wire"
)

// hub is a server with the tags, deltas and uploads extensions, and perhaps more.
type hub struct {
	*plain
	announced wire.Announcement
}

var (
	_ transfer.Announcer    = hub{}
	_ transfer.DeltaSource  = hub{}
	_ transfer.Uploader     = hub{}
	_ transfer.PushChecker  = hub{}
	_ transfer.TagReader    = hub{}
	_ transfer.TagSwapper   = hub{}
	_ transfer.TagRemover   = hub{}
	_ ability.HistoryReader = hub{}
)

func (h hub) Announcement() wire.Announcement { return h.announced }

func (h hub) GetDelta(ctx context.Context, target store.Digest, base wire.Base, offset int64, version string,
) (*transfer.Download, error) {
	path := wire.DeltaPath(target, base)
	// Format 2 gains only against a base, and without one all clients can share one cached stream.
	if h.announced.Has(wire.Deltas2) && base != (wire.Base{}) {
		path += "?" + wire.DeltaFormatParameter + "=2"
	}
	return h.downloadContent(ctx, path, offset, version)
}

func (h hub) CheckPush(ctx context.Context, plan wire.PushPlan) error {
	if !h.announced.Has(wire.PushCheck) {
		return nil
	}

	document, err := json.Marshal(plan)
	if err != nil {
		return err
	}
	return h.write(ctx, h.jsonRequest(http.MethodPost, wire.PushCheckPath, document))
}

func uploadPath(target store.Digest) string { return "uploads/" + target.String() }

func (h hub) UploadOffset(ctx context.Context, target store.Digest) (int64, error) {
	answer, err := h.client.Call(ctx, h.request(http.MethodHead, uploadPath(target)))
	if err != nil {
		return 0, err
	}

	offset, _ := strconv.ParseUint(answer.Header.Get(wire.OffsetHeader), 10, 63)
	return int64(offset), nil
}

func (h hub) Upload(ctx context.Context, target store.Digest, stream io.Reader) error {
	request := h.request(http.MethodPut, uploadPath(target))
	request.Header.Set("Content-Type", wire.DeltaMediaType)
	request.Header.Set("Expect", "100-continue")
	request.Body = transport.Stream(stream)

	_, err := h.client.Call(ctx, request)
	switch transport.RefusalIn(err).Status {
	case http.StatusBadRequest:
		return store.Errorf(store.ErrIntegrity, "%w", err)
	case http.StatusConflict:
		return &transfer.Temporary{Err: err} // The next try asks for the hub's offset again.
	case http.StatusPreconditionFailed:
		return store.Errorf(transfer.ErrNoBase, "%w", err)
	}
	return err
}
