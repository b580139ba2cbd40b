// Package hub is the team server, karapace-hub. It wires one storage core and one
// front, which authenticates and limits, to a package for each protocol; all of
// those are under internal/. Its interfaces are the command line and HTTP, which
// docs/hub.md describes.
package hub

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
)

// hub is the open data of a hub. Commands may open it while another process serves it.
type hub struct {
	config config
	log    *slog.Logger
	store  *storage.Store
	book   *access.Book
	audit  *front.Audit
	// front is set only while serving.
	front *front.Front
}

func open(ctx context.Context, c config) (*hub, error) {
	h := &hub{config: c, log: slog.New(slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: c.Log.Level.Level}))}
	var err error
	h.store, err = storage.Open(ctx, storage.Options{
		Dir: c.Data, Postgres: c.Storage.Postgres, S3: c.Storage.S3, MaxBlob: c.Limits.MaxBlob.Bytes, Grace: c.GC.Grace.Duration,
	})
	if err != nil {
		return nil, err
	}
	if h.audit, err = front.OpenAudit(c.Log.Audit, c.Log.AuditReads, h.log); err != nil {
		return nil, errors.Join(err, h.store.Close())
	}
	h.book = access.NewBook(h.store)
	return h, nil
}

func (h *hub) close() error { return errors.Join(h.audit.Close(), h.store.Close()) }

func (h *hub) collect(ctx context.Context, dryRun bool) (storage.Collected, error) {
	report, err := h.store.Collect(ctx, h.config.GC.Retention, dryRun)
	if !dryRun {
		h.audit.Record(ctx, "gc", slog.Any("tags", report.Tags), slog.Any("versions", report.Versions),
			slog.Int("blobs", report.Blobs), slog.Int64("freed_bytes", report.FreedBytes))
	}
	return report, err
}
