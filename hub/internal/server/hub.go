// Package server is the hub's wiring. It opens the data that a configuration
// names, joins the storage core, the front and the protocols, and listens.
package server

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/config"
	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/envs/replica"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/oci"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// Program is the hub's name in messages and traces.
const Program = "karapace-hub"

// Hub is the open data of a hub. Commands may open it while another process serves it.
type Hub struct {
	Config config.Config
	Log    *slog.Logger
	Store  *storage.Store
	Book   *access.Book
	Audit  *front.Audit
}

// Open creates or opens the data. The caller defers Close.
func Open(ctx context.Context, c config.Config) (*Hub, error) {
	log := slog.New(slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: c.Log.Level.Level}))

	data, err := storage.Open(ctx, storage.Options{
		Dir:       c.Data,
		Postgres:  c.Storage.Postgres,
		S3:        c.Storage.S3,
		MaxBlob:   c.Limits.MaxBlob.Bytes,
		Grace:     c.GC.Grace.Duration,
		TakeOver:  c.TakeOverBlobs,
		Immutable: c.Immutable,
		Quotas:    c.Quotas,
		Packing:   c.Packing,
	})
	if err != nil {
		return nil, err
	}

	audit, err := front.OpenAudit(c.Log.Audit, c.Log.AuditReads, log)
	if err != nil {
		return nil, errors.Join(err, data.Close())
	}
	return &Hub{Config: c, Log: log, Store: data, Book: access.NewBook(data), Audit: audit}, nil
}

// Close releases the data.
func (h *Hub) Close() error { return errors.Join(h.Audit.Close(), h.Store.Close()) }

// Peers returns the servers that take part in replication. The caller defers Flights.Close.
func (h *Hub) Peers() (*peer.Server, error) { return h.peers(deltas.New(h.Store, nil, 1)) }

func (h *Hub) peers(streams *deltas.Streams) (*peer.Server, error) {
	network, err := peer.NewNetwork(h.Config.Peering, h.Config.Path, h.Config.Limits.Stall.Duration)
	if err != nil {
		return nil, store.Errorf(store.ErrInvalid, "[peering]: %w", err)
	}

	return &peer.Server{
		Network:      network,
		Store:        h.Store,
		Book:         h.Book,
		Log:          h.Log,
		Images:       oci.New(h.Store, network.Origins),
		Environments: replica.New(h.Store, network.Origins, streams),
	}, nil
}
