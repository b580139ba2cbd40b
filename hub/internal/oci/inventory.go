package oci

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// Inventory is the body of sync-replica, in both directions.
type Inventory struct {
	Manifests []inventoryManifest `json:"manifests"`
}

type inventoryManifest struct {
	Digest   storage.Digest `json:"digest"`
	PulledAt pulledAt       `json:"last_pulled_at,omitzero"`
	Tags     []inventoryTag `json:"tags"`
}

type inventoryTag struct {
	Name     string   `json:"name"`
	PulledAt pulledAt `json:"last_pulled_at,omitzero"`
}

// pulledAt is a time or null in a request. A reply has no such key, and Keppel rejects one that has.
type pulledAt struct {
	seconds *int64
	sent    bool
}

func (p pulledAt) MarshalJSON() ([]byte, error) { return json.Marshal(p.seconds) }

func (p *pulledAt) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &p.seconds) }

// holdings is a repository's manifests and tags at one moment.
type holdings struct{ manifests, tags []storage.Entry }

func readHoldings(ctx context.Context, r storage.Reader, repo storage.Repo) (h holdings, err error) {
	if h.manifests, err = r.List(ctx, repo, storage.Range{Prefix: manifestPrefix}); err == nil {
		h.tags, err = r.List(ctx, repo, storage.Range{Prefix: storage.TagPrefix})
	}
	return h, err
}

func (h holdings) inventory(withTimes bool) Inventory {
	timeOf := func(entry storage.Entry) pulledAt {
		if !withTimes {
			return pulledAt{}
		}
		return pulledAt{entry.PulledAt(), true}
	}
	tags := map[storage.Digest][]inventoryTag{}
	for _, tag := range h.tags {
		tags[tag.Blobs[0].Digest] = append(tags[tag.Blobs[0].Digest], inventoryTag{tag.TagName(), timeOf(tag)})
	}
	inventory := Inventory{[]inventoryManifest{}}
	for _, m := range h.manifests {
		digest := m.Blobs[0].Digest
		inventory.Manifests = append(inventory.Manifests, inventoryManifest{digest, timeOf(m), append([]inventoryTag{}, tags[digest]...)})
	}
	return inventory
}

// Exchange is the primary's side of a sync. It merges the replica's times of
// last pull and returns all of the repository as of one moment.
func (s *Server) Exchange(ctx context.Context, repo storage.Repo, replica Inventory) (Inventory, error) {
	pulled := map[[2]string]*int64{}
	for _, m := range replica.Manifests {
		pulled[[2]string{Reference{digest: m.Digest}.entryName(), m.Digest.String()}] = m.PulledAt.seconds
		for _, tag := range m.Tags {
			pulled[[2]string{storage.TagPrefix + tag.Name, m.Digest.String()}] = tag.PulledAt.seconds
		}
	}
	var held holdings
	err := s.store.Update(ctx, repo, func(tx *storage.Tx) (err error) {
		if _, err := tx.Get(ctx, repo, markerName); errors.Is(err, store.ErrNotFound) {
			return store.Errorf(store.ErrNotFound, "the hub has no repository %s; check the name", repo.Name)
		} else if err != nil {
			return err
		}
		held, err = readHoldings(ctx, tx.Reader, repo)
		for _, entry := range append(held.manifests, held.tags...) {
			if at := pulled[[2]string{entry.Name, entry.Blobs[0].Digest.String()}]; at != nil && err == nil {
				err = tx.MarkPulled(ctx, repo, entry.Name, time.Unix(*at, 0))
			}
		}
		return err
	})
	return held.inventory(false), err
}

// parseReply refuses an answer that could be anything less than the whole list.
func parseReply(data []byte) (Inventory, error) {
	var keys struct{ Manifests json.RawMessage }
	var reply Inventory
	if err := errors.Join(json.Unmarshal(data, &keys), json.Unmarshal(data, &reply)); err != nil {
		return reply, err
	}
	if keys.Manifests == nil {
		return reply, errors.New(`it has no "manifests"`)
	}
	for _, m := range reply.Manifests {
		if m.Digest.IsZero() {
			return reply, errors.New("a manifest has no digest")
		}
		for _, tag := range m.Tags {
			if !tagPattern.MatchString(tag.Name) {
				return reply, fmt.Errorf("%.80q is not a tag", tag.Name)
			}
		}
	}
	return reply, nil
}
