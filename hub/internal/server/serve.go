package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/gofrs/flock"

	"karapace.org/karapace/hub/internal/envs"
	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/regularly"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

// The soft limit on Go's memory. The program's own pages and SQLite come on top.
const (
	baseMemory    = 20 << 20
	encoderMemory = 64 << 20
)

// Serve answers requests until ctx ends. With open, a hub without accounts may face a network.
func (h *Hub) Serve(ctx context.Context, open bool) error {
	c := h.Config
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(baseMemory + int64(c.Deltas.Encoders)*encoderMemory)
	}
	// Package panics logs there, and a stack belongs in the same JSON log as the rest.
	slog.SetDefault(h.Log)

	lock, err := lockForServing(c.Data)
	if err != nil {
		return err
	}
	defer lock.Close()

	if err := h.Store.ClearStaging(); err != nil {
		return err
	}

	cache, err := streams.Open(h.streamsDir(), c.Deltas.Cache.Bytes)
	if err != nil {
		return err
	}
	defer cache.Close()

	tracer, flushTraces, err := h.startTracing(ctx)
	if err != nil {
		return err
	}
	defer flushTraces()

	encoded := deltas.New(h.Store, cache, c.Deltas.Encoders)
	peers, err := h.peers(encoded)
	if err != nil {
		return err
	}
	defer peers.Flights.Close()

	environments := envs.New(h.Store, encoded, peers.Environments)
	handler, err := h.routes(environments, peers, tracer, open)
	if err != nil {
		return err
	}

	if err := environments.Adopt(ctx, c.Data, h.Log); err != nil {
		return err
	}
	return h.run(ctx, handler, open, append(peers.Tasks(), h.collecting(), h.packing(encoded), h.renewing()))
}

// renewing waits before its first renewal of the blob store's marker. Of a hub and a
// fresh snapshot of it, the one that started later is therefore the one that is shut out.
func (h *Hub) renewing() regularly.Task {
	// This is how long a snapshot of the index can pass for the index itself.
	const interval = 5 * time.Minute

	const failure = "cannot renew the marker in the blob store"
	return regularly.Task{Failure: failure, First: interval, Every: interval, Work: h.Store.RenewOwnership}
}

func lockForServing(dir string) (*flock.Flock, error) {
	lock := flock.New(filepath.Join(dir, "serve.lock"))

	locked, err := lock.TryLock()
	if err != nil {
		return nil, err
	}
	if !locked {
		return nil, store.Errorf(store.ErrLocked,
			"another hub is serving %s; stop it, or give this one its own --data", dir)
	}
	return lock, nil
}

// run serves with some background work, and lets requests finish before it returns.
func (h *Hub) run(ctx context.Context, handler http.Handler, open bool, background []regularly.Task) error {
	listener, url, err := h.listen(ctx, open)
	if err != nil {
		return err
	}

	var requests sync.WaitGroup
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			defer requests.Done()
			handler.ServeHTTP(w, r)
		}),
		ReadHeaderTimeout: min(30*time.Second, h.Config.Limits.Stall.Duration),
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(h.Log.Handler(), slog.LevelWarn),
	}

	stopBackground := regularly.Start(ctx, h.Log, background...)
	defer stopBackground()

	failed := make(chan error, 1)
	panics.Go(func() { failed <- panics.Catch(func() error { return server.Serve(listener) }) })

	h.Log.Info("listening", "url", url, "data", h.Config.Data)
	_, _ = daemon.SdNotify(false, daemon.SdNotifyReady)

	select {
	case err := <-failed:
		return fmt.Errorf("accepting connections: %w", err)
	case <-ctx.Done():
	}

	err = h.shutDown(ctx, server)
	// Uploads that were cut off are now saving what they have, to be resumed.
	requests.Wait()
	return err
}

// shutDown gives running requests limits.shutdown to finish, and then cuts them off.
func (h *Hub) shutDown(ctx context.Context, server *http.Server) error {
	h.Log.Info("stopping")
	_, _ = daemon.SdNotify(false, daemon.SdNotifyStopping)

	limit, cancel := context.WithTimeout(context.WithoutCancel(ctx), h.Config.Limits.Shutdown.Duration)
	defer cancel()

	err := server.Shutdown(limit)
	if errors.Is(err, context.DeadlineExceeded) {
		return server.Close()
	}
	return err
}
