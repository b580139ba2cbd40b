package replica

import (
	"context"
	"errors"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/tags"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// SyncPath is the route where a replica syncs its environments.
const SyncPath = "/peer/v1/sync-environments"

// Inventory is what a replica holds of an account.
type Inventory struct {
	Account string `json:"account"`
	Items   []item `json:"items"`
}

// item is a tag, or with an empty tag an environment, in a repository.
type item struct {
	Repository string      `json:"repository"`
	Tag        string      `json:"tag"`
	EnvID      store.EnvID `json:"env_id"`
	PulledAt   *int64      `json:"last_pulled_at,omitempty"`
}

func (i item) entryName() string {
	if i.Tag != "" {
		return storage.TagPrefix + i.Tag
	}
	return holdings.Name(wire.Metadata, i.EnvID)
}

// Changes is the primary's answer. A replica deletes only what Gone names, so
// no answer that is short for any reason can make it delete anything.
type Changes struct {
	wire.Registry
	Gone []item `json:"gone"`
}

// Exchange is the primary's side of a sync. It counts the replica's pulls, and
// returns the account's tags and those of the replica's items that are gone.
func (s *Server) Exchange(r *front.Request, replica Inventory) (Changes, error) {
	ctx := r.Context()
	peer := holdings.Caller{MayRead: func(repo storage.Repo) bool { return s.replicates(r, replica.Account, repo) }}
	changes := Changes{Gone: []item{}}

	err := s.store.Update(ctx, holdings.Operator.Pool, func(tx *storage.Tx) error {
		for _, held := range replica.Items {
			if !peer.MayRead(holdings.Repo(held.Repository)) {
				continue
			}

			err := countReplicaPull(ctx, tx, held)
			if errors.Is(err, store.ErrNotFound) {
				held.PulledAt = nil
				changes.Gone = append(changes.Gone, held)
			} else if err != nil {
				return err
			}
		}

		var err error
		changes.Registry, _, err = tags.Readable(ctx, tx.Reader, peer)
		return err
	})
	return changes, err
}

// replicates reports whether a repository is this hub's own, in the account, and readable by the peer.
func (s *Server) replicates(r *front.Request, account string, repo storage.Repo) bool {
	owner, _, _ := strings.Cut(repo.Name, "/")
	if account != owner && account != upstream.EveryAccount {
		return false
	}
	return !holdings.IsPool(repo) && s.origins.Of(repo) == nil && r.May(access.Read, repo)
}

// countReplicaPull gives store.ErrNotFound for an item that this hub no longer has.
func countReplicaPull(ctx context.Context, tx *storage.Tx, held item) error {
	entry, err := tx.Get(ctx, holdings.Repo(held.Repository), held.entryName())
	if err != nil {
		return err
	}

	// A pull of a tag's former value says nothing about its present one.
	hasMoved := held.Tag != "" && entry.Target() != holdings.Name(wire.Metadata, held.EnvID)
	if held.PulledAt == nil || hasMoved {
		return nil
	}
	return tx.MarkPulled(ctx, entry.Repo, entry.Name, time.Unix(*held.PulledAt, 0))
}
