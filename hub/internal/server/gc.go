package server

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store/panics"
)

// Collect is the gc command. It collects garbage, and then packs every version, however new.
func (h *Hub) Collect(ctx context.Context, dryRun bool) (storage.Collected, error) {
	report, err := h.collectGarbage(ctx, dryRun)
	if err != nil || dryRun {
		return report, err
	}

	packed, err := h.packAll(ctx)
	report.Packed = packed.Packed
	// Until a newest version has a successor, its compressed copy only adds to the plain one.
	report.PackSavedBytes = max(packed.SavedBytes, 0)
	return report, err
}

// collectGarbage applies the retention rules, removes what nothing uses, and audits that.
func (h *Hub) collectGarbage(ctx context.Context, dryRun bool) (storage.Collected, error) {
	report, err := h.Store.Collect(ctx, h.Config.GC.Retention, dryRun)
	if !dryRun {
		h.Audit.Record(ctx, "gc", slog.Any("tags", report.Tags), slog.Any("versions", report.Versions),
			slog.Int("blobs", report.Blobs), slog.Int64("freed_bytes", report.FreedBytes))
	}
	return report, err
}

// collectRegularly starts at a random point of the interval, so that hubs on the
// same data take turns and one that is restarted every day still gets to it.
func (h *Hub) collectRegularly(ctx context.Context) {
	interval := h.Config.GC.Interval.Duration
	if interval == 0 {
		return
	}

	for wait := interval/4 + rand.N(interval/2+1); ; wait = interval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}

		// Caught here, so that one failed run does not end the later ones.
		err := panics.Catch(func() error {
			report, err := h.collectGarbage(ctx, false)
			if err == nil {
				h.Log.Info("collected garbage", "blobs", report.Blobs, "freed_bytes", report.FreedBytes)
			}
			return err
		})
		if err != nil && ctx.Err() == nil {
			h.Log.Error("garbage collection failed", "error", err)
		}
	}
}
