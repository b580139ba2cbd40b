package dbusapi

import (
	"context"
)

// CompactStoreOptions are the options of CompactStore.
type CompactStoreOptions struct {
	JobOptions
	// Undo turns the store back into the plain format.
	Undo bool `json:"undo,omitempty"`
}

// CompactStoreResult is the result of CompactStore.
type CompactStoreResult struct {
	Outcome
	// Compact is what the store is now.
	Compact        bool   `json:"compact"`
	ChangedObjects uint64 `json:"changed_objects"`
	FreedBytes     uint64 `json:"freed_bytes"`
	TakenBytes     uint64 `json:"taken_bytes"`
}

// CompactStore turns the store into one that keeps each file once, or back.
func (c *Client) CompactStore(ctx context.Context, opts CompactStoreOptions) (*Job[CompactStoreResult], error) {
	return start[CompactStoreResult](ctx, c, "CompactStore", opts)
}
