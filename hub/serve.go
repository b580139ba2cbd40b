package hub

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/gofrs/flock"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
)

// The soft limit on Go's memory. The program's own pages and SQLite come on top.
const (
	baseMemory    = 20 << 20
	encoderMemory = 64 << 20
)

// serve answers requests until ctx ends. With open, a hub without accounts may face a network.
func (h *hub) serve(ctx context.Context, open bool) error {
	c := h.config
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(baseMemory + int64(c.Deltas.Encoders)*encoderMemory)
	}
	lock := flock.New(filepath.Join(c.Data, "serve.lock"))
	if locked, err := lock.TryLock(); err != nil {
		return err
	} else if !locked {
		return store.Errorf(store.ErrLocked, "another hub is serving %s; stop it, or give this one its own --data", c.Data)
	}
	defer lock.Close()
	if err := h.store.ClearStaging(); err != nil {
		return err
	}
	cache, err := streams.Open(filepath.Join(c.Data, "cache"), c.Deltas.Cache.Bytes)
	if err != nil {
		return err
	}
	defer cache.Close()
	tracer, flushTraces, err := h.startTracing(ctx)
	if err != nil {
		return err
	}
	defer flushTraces()
	policy, err := access.LoadPolicy(c.Access.Policies, c.Access.Public)
	if err != nil {
		return err
	}
	peers, err := h.protocols(cache)
	if err != nil {
		return err
	}
	defer peers.Flights.Close()
	h.front = front.New(front.Options{
		Book: h.book, Policy: policy, Log: h.log, Audit: h.audit, Tracer: tracer,
		PublicURL: c.PublicURL, Open: open, Rates: c.Limits.Rates, Stall: c.Limits.Stall.Duration, ReadOnly: peers.ReadOnly,
	})
	// Anonymous pulls need the token flow, and that needs a URL that clients can reach.
	var challenge func(*front.Request) string
	if len(c.Access.Public) > 0 || c.PublicURL != "" {
		challenge = peer.Challenge
	}
	peers.Environments.Mount(h.front)
	peers.Images.Mount(h.front, challenge)
	peers.Mount(h.front)
	if err := h.mountOwn(); err != nil {
		return err
	}
	if err := peers.Environments.Adopt(ctx, c.Data, h.log); err != nil {
		return err
	}
	return h.run(ctx, open, h.collectRegularly, peers.Run)
}

func (h *hub) mountOwn() error {
	announce := http.Header{}
	h.front.Handle(front.Own, "GET /{$}", func(w http.ResponseWriter, _ *front.Request) error {
		maps.Copy(w.Header(), announce)
		return front.WriteJSON(w, http.StatusOK, envs.Announcement())
	})
	h.front.Handle(front.Own, "GET /health", func(w http.ResponseWriter, r *front.Request) error {
		if err := h.store.Ping(r.Context()); err != nil {
			h.log.Error("the index does not answer", "error", err)
			return front.Errorf(http.StatusServiceUnavailable, "the hub's index does not answer; see the hub's log")
		}
		return front.WriteJSON(w, http.StatusOK, struct {
			Status string `json:"status"`
		}{"ok"})
	})
	return h.mountPackages(announce)
}

// run serves with some background work, and lets requests finish before it returns.
func (h *hub) run(ctx context.Context, open bool, background ...func(context.Context)) error {
	listener, url, err := h.listen(ctx, open)
	if err != nil {
		return err
	}
	var handlers, workers sync.WaitGroup
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			handlers.Add(1)
			defer handlers.Done()
			h.front.ServeHTTP(w, r)
		}),
		ReadHeaderTimeout: min(30*time.Second, h.config.Limits.Stall.Duration),
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(h.log.Handler(), slog.LevelWarn),
	}
	ctx, cancel := context.WithCancel(ctx)
	defer workers.Wait()
	defer cancel()
	for _, work := range background {
		workers.Go(func() { work(ctx) })
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	h.log.Info("listening", "url", url, "data", h.config.Data)
	_, _ = daemon.SdNotify(false, daemon.SdNotifyReady)
	select {
	case err := <-failed:
		return fmt.Errorf("accepting connections: %w", err)
	case <-ctx.Done():
	}
	h.log.Info("stopping")
	_, _ = daemon.SdNotify(false, daemon.SdNotifyStopping)
	limit, stop := context.WithTimeout(context.WithoutCancel(ctx), h.config.Limits.Shutdown.Duration)
	defer stop()
	if err = server.Shutdown(limit); errors.Is(err, context.DeadlineExceeded) {
		err = server.Close()
	}
	// Uploads that were cut off are now saving what they have, to be resumed.
	handlers.Wait()
	return err
}

// collectRegularly starts at a random point of the interval, so that hubs on the
// same data take turns and one that is restarted every day still gets to it.
func (h *hub) collectRegularly(ctx context.Context) {
	interval := h.config.GC.Interval.Duration
	if interval == 0 {
		return
	}
	for wait := interval/4 + rand.N(interval/2+1); ; wait = interval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		if report, err := h.collect(ctx, false); err == nil {
			h.log.Info("collected garbage", "blobs", report.Blobs, "freed_bytes", report.FreedBytes)
		} else if ctx.Err() == nil {
			h.log.Error("garbage collection failed", "error", err)
		}
	}
}
