package envs

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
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
	return entryName(wire.Metadata, i.EnvID)
}

// Changes is the primary's answer. A replica deletes only what Gone names, so
// no answer that is short for any reason can make it delete anything.
type Changes struct {
	wire.Registry
	Gone []item `json:"gone"`
}

// Exchange is the primary's side of a sync.
func (s *Server) Exchange(r *front.Request, replica Inventory) (Changes, error) {
	ctx, c := r.Context(), caller{reads: func(repo storage.Repo) bool {
		account, _, _ := strings.Cut(repo.Name, "/")
		return (replica.Account == account || replica.Account == upstream.EveryAccount) && !IsPool(repo) && s.origins.Of(repo) == nil && r.May(access.Read, repo)
	}}
	changes := Changes{Gone: []item{}}
	err := s.store.Update(ctx, operator.pool, func(tx *storage.Tx) error {
		for _, held := range replica.Items {
			repo := repoNamed(held.Repository)
			if !c.reads(repo) {
				continue
			}
			entry, err := tx.Get(ctx, repo, held.entryName())
			if errors.Is(err, store.ErrNotFound) {
				held.PulledAt, err = nil, nil
				changes.Gone = append(changes.Gone, held)
			} else if err == nil && held.PulledAt != nil && (held.Tag == "" || entry.Needs[0] == entryName(wire.Metadata, held.EnvID)) {
				err = tx.MarkPulled(ctx, repo, entry.Name, time.Unix(*held.PulledAt, 0))
			}
			if err != nil {
				return err
			}
		}
		tags, err := c.tags(ctx, tx.Reader)
		if err == nil {
			changes.Registry, err = tags.registry()
		}
		return err
	})
	return changes, err
}

// refresh gives the primaries a moment to tell of new tags, and says why one did not.
func (s *Server) refresh(r *front.Request) (err error) {
	ctx, cancel := context.WithTimeout(r.Context(), upstream.Brief)
	defer cancel()
	for _, origin := range s.origins.List {
		if !origin.Mirror {
			failure := s.origins.Flights.Do(ctx, "environments of "+origin.Account, func(ctx context.Context) error { return s.Sync(ctx, origin) })
			if upstream.StatusOf(failure) != http.StatusNotFound {
				err = cmp.Or(err, origin.Lacks("that environment", failure))
			}
		}
	}
	return err
}

// Sync copies all tags of an account with their small records, and objects only
// for tags that were pulled here. It deletes last, and only if all else worked.
func (s *Server) Sync(ctx context.Context, origin *upstream.Origin) error {
	seen, inventory, err := s.inventory(ctx, origin)
	if err != nil {
		return err
	}
	document, err := origin.Fetch(ctx, upstream.Request{
		Method: http.MethodPost, Path: SyncPath, Scope: upstream.PeerScope,
		Header: http.Header{"Content-Type": {"application/json"}}, Body: storage.Encode(inventory),
	}, upstream.MaxSyncSize)
	if err != nil {
		return err
	}
	var changes Changes
	if json.Unmarshal(document.Body, &changes) != nil || changes.Gone == nil {
		return fmt.Errorf("the answer of %s is not a list of environments", origin.Host)
	}
	for key, entry := range changes.Entries {
		ref, invalid := splitKey(key)
		if invalid != nil || s.origins.Of(repoNamed(ref.Name)) != origin {
			continue
		}
		if old := seen[place{ref.Name, storage.TagPrefix + ref.Tag}]; !slices.Equal(old.Document, storage.Encode(entry)) {
			if failure := s.copyTag(ctx, origin, ref, entry, old); failure != nil {
				err = cmp.Or(err, fmt.Errorf("%.200q: %s", key, failure.Error()))
			}
		}
	}
	if err != nil || len(changes.Gone) == 0 {
		return err
	}
	return s.store.Update(ctx, operator.pool, func(tx *storage.Tx) error {
		for _, gone := range changes.Gone {
			entry, held := seen[place{gone.Repository, gone.entryName()}]
			same, err := tx.Unchanged(ctx, entry)
			if held && same {
				err = tx.DeleteWithTags(ctx, entry.Repo, entry.Name)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

type place struct{ repository, name string }

func (s *Server) inventory(ctx context.Context, origin *upstream.Origin) (map[place]storage.Entry, Inventory, error) {
	seen, inventory := map[place]storage.Entry{}, Inventory{origin.Account, []item{}}
	for _, prefix := range []string{storage.TagPrefix, string(wire.Metadata) + "/"} {
		entries, err := s.store.Across(ctx, storage.Environments, prefix)
		if err != nil {
			return nil, inventory, err
		}
		for _, entry := range entries {
			if IsPool(entry.Repo) || s.origins.Of(entry.Repo) != origin {
				continue
			}
			one, environment := item{Repository: entry.Repo.Name, PulledAt: entry.PulledAt()}, entry.Name
			if entry.Life == storage.Tag {
				one.Tag, environment = refOf(entry).Tag, entry.Needs[0]
			}
			one.EnvID = store.EnvID(keyIn(environment))
			seen[place{entry.Repo.Name, entry.Name}], inventory.Items = entry, append(inventory.Items, one)
		}
	}
	return seen, inventory, nil
}
