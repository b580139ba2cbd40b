// Package replica copies environments from a primary hub, and in primary.go answers as one. Tags come
// with their small records, each checked as a push would be, and objects on first use. A replica
// deletes only what its primary names as gone.
package replica

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/tags"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Server is both sides of replication. On a hub without primaries nothing awaits one.
type Server struct {
	store   *storage.Store
	origins upstream.Origins
	streams *deltas.Streams
}

// New returns a Server.
func New(s *storage.Store, origins upstream.Origins, streams *deltas.Streams) *Server {
	return &Server{s, origins, streams}
}

// location is where an entry is among the environments' repositories.
type location struct{ repository, name string }

// snapshot is a replica's tags and environments as they were when a sync began.
type snapshot map[location]storage.Entry

// SyncBriefly gives the primaries a moment to tell of new tags, and says why one did not.
func (s *Server) SyncBriefly(r *front.Request) (firstFailure error) {
	ctx, cancel := context.WithTimeout(r.Context(), upstream.Brief)
	defer cancel()

	for _, origin := range s.origins.List {
		if origin.Mirror {
			continue
		}

		err := s.origins.Flights.Do(ctx, "environments of "+origin.Account, func(ctx context.Context) error {
			return s.Sync(ctx, origin)
		})

		// A primary that is a Keppel has no environments.
		if !isAbsentUpstream(err) {
			firstFailure = cmp.Or(firstFailure, origin.Lacks("that environment", err))
		}
	}
	return firstFailure
}

// Sync copies all tags of an account with their small records, and objects only
// for tags that were pulled here. It deletes last, and only if all else worked.
func (s *Server) Sync(ctx context.Context, origin *upstream.Origin) error {
	before, inventory, err := s.inventory(ctx, origin)
	if err != nil {
		return err
	}

	changes, err := askForChanges(ctx, origin, inventory)
	if err != nil {
		return err
	}

	if err := s.copyTags(ctx, origin, changes.Registry, before); err != nil {
		return err
	}
	return s.deleteGone(storage.WithAgent(ctx, "primary "+origin.Host), changes.Gone, before)
}

func (s *Server) inventory(ctx context.Context, origin *upstream.Origin) (snapshot, Inventory, error) {
	held := snapshot{}
	inventory := Inventory{Account: origin.Account, Items: []item{}}

	for _, prefix := range []string{storage.TagPrefix, string(wire.Metadata) + "/"} {
		entries, err := s.store.Across(ctx, storage.Environments, prefix)
		if err != nil {
			return nil, inventory, err
		}

		for _, entry := range entries {
			if !holdings.IsPool(entry.Repo) && s.origins.Of(entry.Repo) == origin {
				held[location{entry.Repo.Name, entry.Name}] = entry
				inventory.Items = append(inventory.Items, itemOf(entry))
			}
		}
	}
	return held, inventory, nil
}

func itemOf(entry storage.Entry) item {
	one := item{Repository: entry.Repo.Name, EnvID: store.EnvID(holdings.KeyIn(entry.Name)), PulledAt: entry.PulledAt()}
	if entry.Life == storage.Tag {
		one.Tag, one.EnvID = entry.TagName(), store.EnvID(holdings.KeyIn(entry.Target()))
	}
	return one
}

func askForChanges(ctx context.Context, origin *upstream.Origin, inventory Inventory) (Changes, error) {
	answer, err := origin.Fetch(ctx, upstream.Request{
		Method: http.MethodPost,
		Path:   SyncPath,
		Scope:  upstream.PeerScope,
		Header: http.Header{"Content-Type": {"application/json"}},
		Body:   storage.Encode(inventory),
	}, upstream.MaxSyncSize)
	if err != nil {
		return Changes{}, err
	}

	var changes Changes
	if json.Unmarshal(answer.Body, &changes) != nil || changes.Gone == nil {
		return Changes{}, fmt.Errorf("the answer of %s is not a list of environments", origin.Host)
	}
	return changes, nil
}

// copyTags goes on after a tag that fails, and returns the first failure.
func (s *Server) copyTags(
	ctx context.Context, origin *upstream.Origin, theirs wire.Registry, before snapshot,
) (firstFailure error) {
	for key, value := range theirs.Entries {
		ref, err := tags.SplitKey(key)
		if err != nil || s.origins.Of(holdings.Repo(ref.Name)) != origin {
			continue
		}

		old := before[location{ref.Name, storage.TagPrefix + ref.Tag}]
		if slices.Equal(old.Document, storage.Encode(value)) {
			continue
		}

		// Only the text is passed on: a 404 for one record must not read as "no environments there".
		if err := s.copyTag(ctx, origin, ref, value, old); err != nil && firstFailure == nil {
			firstFailure = fmt.Errorf("%.200q: %s", key, err.Error())
		}
	}
	return firstFailure
}

// deleteGone leaves alone what a client's request has fetched since the sync began, which is newer.
func (s *Server) deleteGone(ctx context.Context, gone []item, before snapshot) error {
	if len(gone) == 0 {
		return nil
	}

	return s.store.Update(ctx, holdings.Operator.Pool, func(tx *storage.Tx) error {
		for _, one := range gone {
			entry, held := before[location{one.Repository, one.entryName()}]
			if !held {
				continue
			}

			unchanged, err := tx.Unchanged(ctx, entry)
			if err != nil {
				return err
			}
			if !unchanged {
				continue
			}

			if err := tx.DeleteWithTags(ctx, entry.Repo, entry.Name); err != nil {
				return err
			}
		}
		return nil
	})
}
