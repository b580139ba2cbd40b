package server

import (
	"context"

	"karapace.org/karapace/hub/internal/envs"
	"karapace.org/karapace/hub/internal/storage"
)

// Verify checks the blobs in use, and that no image or environment lacks a part.
// With drop it removes corrupt files.
func (h *Hub) Verify(ctx context.Context, drop bool) (storage.Verified, error) {
	report, err := h.Store.Verify(ctx, drop)
	if err != nil {
		return report, err
	}

	// Only a protocol knows which parts may be absent, as they are on a replica.
	peers, err := h.Peers()
	if err != nil {
		return report, err
	}
	defer peers.Flights.Close()

	images, err := peers.Images.MissingParts(ctx)
	if err != nil {
		return report, err
	}
	report.Damaged = append(report.Damaged, images...)

	environments, err := envs.MissingParts(ctx, h.Store)
	report.Damaged = append(report.Damaged, environments...)
	return report, err
}
