package server

import (
	"context"
	"log/slog"
	"math/rand/v2"

	"karapace.org/karapace/hub/internal/regularly"
	"karapace.org/karapace/hub/internal/storage"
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

// collecting starts at a random point of the interval, so that hubs on the same
// data take turns and one that is restarted every day still gets to it.
func (h *Hub) collecting() regularly.Task {
	interval := h.Config.GC.Interval.Duration

	return regularly.Task{
		Failure: "garbage collection failed", First: interval/4 + rand.N(interval/2+1), Every: interval,
		Work: func(ctx context.Context) error {
			report, err := h.collectGarbage(ctx, false)
			if err == nil {
				h.Log.Info("collected garbage", "blobs", report.Blobs, "freed_bytes", report.FreedBytes)
			}
			return err
		},
	}
}
