package oci

import (
	"context"
	"fmt"
	"net/http"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
)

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
		request := PullRequest(origin.Remote(repo), "/manifests/"+tag.TagName())
		request.Method = http.MethodHead
		document, err := origin.Fetch(ctx, request, 0)
		target, unnamed := storage.ParseDigest(document.Header.Get(digestHeader))
		if err == nil && unnamed != nil || upstream.StatusOf(err) == http.StatusTooManyRequests {
			target, err = s.copyManifest(ctx, origin, repo, Reference{tag: tag.TagName()})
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
			entry, err = tagEntry(m.tag.TagName(), entry)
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
