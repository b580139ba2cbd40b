// Package hub is the team server, karapace-hub. It wires one storage core and one
// front, which authenticates and limits, to a package for each protocol; all of
// those are under internal/. Its interfaces are the command line and HTTP, which
// docs/hub/guide.md describes.
package hub

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/oci"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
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

// protocols returns the servers that take part in replication. cache is nil
// unless serving. The caller defers Flights.Close.
func (h *hub) protocols(cache *streams.Cache) (*peer.Server, error) {
	network, err := peer.NewNetwork(h.config.Peering, h.config.path, h.config.Limits.Stall.Duration)
	if err != nil {
		return nil, store.Errorf(store.ErrInvalid, "[peering]: %w", err)
	}
	return &peer.Server{
		Network: network, Store: h.store, Book: h.book, Log: h.log,
		Images:       oci.New(h.store, network.Origins),
		Environments: envs.New(h.store, network.Origins, cache, h.config.Deltas.Encoders),
	}, nil
}

func (h *hub) collect(ctx context.Context, dryRun bool) (storage.Collected, error) {
	report, err := h.store.Collect(ctx, h.config.GC.Retention, dryRun)
	if !dryRun {
		h.audit.Record(ctx, "gc", slog.Any("tags", report.Tags), slog.Any("versions", report.Versions),
			slog.Int("blobs", report.Blobs), slog.Int64("freed_bytes", report.FreedBytes))
	}
	return report, err
}
