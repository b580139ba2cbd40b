package oci

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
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

func (p pulledAt) MarshalJSON() ([]byte, error)     { return json.Marshal(p.seconds) }
func (p *pulledAt) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &p.seconds) }

// holdings is a repository's manifests and tags at one moment.
type holdings struct{ manifests, tags []storage.Entry }

func readHoldings(ctx context.Context, r storage.Reader, repo storage.Repo) (h holdings, err error) {
	if h.manifests, err = r.List(ctx, repo, storage.Range{Prefix: manifestPrefix}); err == nil {
		h.tags, err = r.List(ctx, repo, storage.Range{Prefix: storage.TagPrefix})
	}
	return h, err
}

func tagName(tag storage.Entry) string { return strings.TrimPrefix(tag.Name, storage.TagPrefix) }

func (h holdings) inventory(withTimes bool) Inventory {
	timeOf := func(entry storage.Entry) pulledAt {
		if !withTimes {
			return pulledAt{}
		}
		return pulledAt{entry.PulledAt(), true}
	}
	tags := map[storage.Digest][]inventoryTag{}
	for _, tag := range h.tags {
		tags[tag.Blobs[0].Digest] = append(tags[tag.Blobs[0].Digest], inventoryTag{tagName(tag), timeOf(tag)})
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

// Sync brings the repositories that were used here up to date with their origin.
// One that fails does not hold up the others.
func (s *Server) Sync(ctx context.Context, origin *upstream.Origin) error {
	markers, err := s.store.Across(ctx, storage.Images, markerName)
	for _, marker := range markers {
		if s.origins.Of(marker.Repo) != origin {
			continue
		}
		if failure := s.syncRepo(ctx, origin, marker.Repo); failure != nil && err == nil {
			err = fmt.Errorf("%s: %w", marker.Repo.Name, failure)
		}
	}
	return err
}

// plan is what a sync changes, once everything for it has been fetched.
type plan struct {
	moves   []move
	deletes []storage.Entry
}

// move is a tag as it was seen, and its new manifest.
type move struct {
	tag    storage.Entry
	target storage.Digest
}

func (s *Server) syncRepo(ctx context.Context, origin *upstream.Origin, repo storage.Repo) error {
	held, err := readHoldings(ctx, s.store.Reader, repo)
	if err != nil {
		return err
	}
	makePlan := planReplica
	if origin.Mirror {
		makePlan = s.planMirror
	}
	p, err := makePlan(ctx, origin, repo, held)
	if err != nil {
		return err
	}
	for _, m := range p.moves {
		target := Reference{digest: m.target}
		// A tag that people here use moves only once it would work with the link down.
		if err = s.fetchManifest(ctx, repo, target); err == nil && !m.tag.Pulled.IsZero() && !origin.Mirror {
			err = s.fetchWhole(ctx, repo, target.entryName())
		}
		if err != nil {
			return err
		}
	}
	return s.store.Update(ctx, repo, func(tx *storage.Tx) error { return p.apply(ctx, tx, repo) })
}

func planReplica(ctx context.Context, origin *upstream.Origin, repo storage.Repo, held holdings) (p plan, err error) {
	document, err := origin.Fetch(ctx, upstream.Request{
		Method: http.MethodPost, Path: "/peer/v1/sync-replica/" + repo.Name, Scope: upstream.PeerScope,
		Header: http.Header{"Content-Type": {"application/json"}}, Body: storage.Encode(held.inventory(true)),
	}, upstream.MaxSyncSize)
	if err != nil {
		return p, err
	}
	reply, err := parseReply(document.Body)
	if err != nil {
		return p, fmt.Errorf("the answer of %s is not a list of manifests: %w", origin.Host, err)
	}
	unlisted := map[string]storage.Entry{}
	for _, entry := range append(held.manifests, held.tags...) {
		unlisted[entry.Name] = entry
	}
	for _, m := range reply.Manifests {
		delete(unlisted, Reference{digest: m.Digest}.entryName())
		for _, listed := range m.Tags {
			name := storage.TagPrefix + listed.Name
			if tag, known := unlisted[name]; !known || tag.Blobs[0].Digest != m.Digest {
				tag.Repo, tag.Name = repo, name
				p.moves = append(p.moves, move{tag, m.Digest})
			}
			delete(unlisted, name)
		}
	}
	for _, entry := range unlisted {
		p.deletes = append(p.deletes, entry)
	}
	return p, nil
}

// planMirror follows moved tags. A registry's 404 is too weak a reason to delete.
func (s *Server) planMirror(ctx context.Context, origin *upstream.Origin, repo storage.Repo, held holdings) (p plan, err error) {
	for _, tag := range held.tags {
		// Registries do not count a HEAD against their rate limit as they do a GET.
		request := PullRequest(origin.Remote(repo), "/manifests/"+tagName(tag))
		request.Method = http.MethodHead
		document, err := origin.Fetch(ctx, request, 0)
		target, unnamed := storage.ParseDigest(document.Header.Get(digestHeader))
		if err == nil && unnamed != nil || upstream.StatusOf(err) == http.StatusTooManyRequests {
			target, err = s.copyManifest(ctx, origin, repo, Reference{tag: tagName(tag)})
		}
		switch {
		case upstream.StatusOf(err) == http.StatusNotFound:
		case err != nil:
			return p, err
		case target != tag.Blobs[0].Digest:
			p.moves = append(p.moves, move{tag, target})
		}
	}
	return p, nil
}

// apply leaves alone what a client's request has fetched since, which is newer.
func (p plan) apply(ctx context.Context, tx *storage.Tx, repo storage.Repo) error {
	for _, m := range p.moves {
		if same, err := tx.Unchanged(ctx, m.tag); err != nil {
			return err
		} else if !same {
			continue
		}
		entry, err := tx.Get(ctx, repo, Reference{digest: m.target}.entryName())
		if err == nil {
			entry, err = tagEntry(tagName(m.tag), entry)
		}
		if err == nil {
			err = tx.Put(ctx, repo, entry)
		}
		if err != nil {
			return err
		}
	}
	for _, entry := range p.deletes {
		same, err := tx.Unchanged(ctx, entry)
		if same {
			err = tx.DeleteWithTags(ctx, repo, entry.Name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
