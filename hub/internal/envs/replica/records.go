package replica

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/tags"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// tagFetchTime lets a client, which gives a resolve 20 s, hear why it failed.
const tagFetchTime = 15 * time.Second

// FetchTag asks the primary, if there is one, for a tag that the last sync did not bring.
func (s *Server) FetchTag(ctx context.Context, ref wire.Ref) error {
	origin := s.origins.Of(holdings.Repo(ref.Name))
	if _, err := wire.ParseRef(ref.String()); err != nil || origin == nil {
		return nil // A tag that cannot go in a path comes with the next sync.
	}

	ctx, cancel := context.WithTimeout(ctx, tagFetchTime)
	defer cancel()

	err := s.origins.Flights.Do(ctx, "tag "+ref.String(), func(ctx context.Context) error {
		answer, err := origin.Fetch(ctx, upstream.Request{Path: "/tags/" + ref.String()}, wire.MaxEntrySize)
		if err != nil {
			return err
		}

		value, err := tags.Parse(answer.Body)
		if err != nil {
			return err
		}
		return s.copyTag(ctx, origin, ref, value, storage.Entry{})
	})
	return origin.Lacks("the tag "+ref.String(), err)
}

// copyTag gives a tag the primary's value, with its signature, unless the tag has changed since it was read as old.
func (s *Server) copyTag(
	ctx context.Context, origin *upstream.Origin, ref wire.Ref, value wire.Entry, old storage.Entry,
) error {
	ctx = storage.WithAgent(ctx, "primary "+origin.Host)
	repo, tag := holdings.Repo(ref.Name), tags.Entry(ref, value)

	records := recordCopy{store: s.store, origin: origin, repo: repo}
	if err := records.run(ctx, value.EnvID); err != nil {
		return err
	}

	// A tag that people here use moves only once it would work with the link down.
	if !old.Pulled.IsZero() {
		for _, key := range records.objects {
			if err := s.fetchObject(ctx, repo, key, holdings.Object{}); err != nil {
				return err
			}
		}
	}

	old.Repo, old.Name = repo, tag.Name
	return s.store.Update(ctx, repo, func(tx *storage.Tx) error {
		unchanged, err := tx.Unchanged(ctx, old)
		if err != nil || !unchanged {
			return err
		}
		return tx.Put(ctx, repo, tag)
	})
}

// recordCopy brings an environment's metadata, manifest and layers from a primary, each
// checked as a push would be. Each object gets an entry with no content.
type recordCopy struct {
	store  *storage.Store
	origin *upstream.Origin
	repo   storage.Repo

	entries []storage.Entry
	objects []store.Digest
}

func (c *recordCopy) run(ctx context.Context, id store.EnvID) error {
	data, blob, err := c.fetch(ctx, wire.Metadata, store.Digest(id))
	if err != nil {
		return err
	}
	env, err := holdings.ParseEnvironment(id, data)
	if err != nil {
		return err
	}

	environment, err := holdings.DescribeEnvironment(env, func(key store.Digest) ([]byte, error) {
		return c.copyManifest(ctx, key)
	})
	if err != nil {
		return err
	}
	c.entries = append(c.entries, environment.WithContent(blob).Entry)

	for _, key := range env.Layers() {
		err := c.copyLayer(ctx, key)
		if isAbsentUpstream(err) && slices.Contains(environment.Optional, holdings.Name(wire.Layer, key)) {
			continue
		}
		if err != nil {
			return err
		}
		if len(c.entries) > holdings.MaxParts {
			return holdings.TooManyParts(environment.Name)
		}
	}

	return c.store.Update(ctx, c.repo, func(tx *storage.Tx) error { return c.enter(ctx, tx) })
}

// fetch gets and stores a small blob.
func (c *recordCopy) fetch(ctx context.Context, kind wire.Kind, key store.Digest) ([]byte, storage.Blob, error) {
	answer, err := c.origin.Fetch(ctx, blobRequest(http.MethodGet, c.repo, kind, key), store.MaxRecordSize)
	if err != nil {
		return nil, storage.Blob{}, err
	}

	blob, err := c.store.PutBytes(ctx, storage.BLAKE3, answer.Body)
	return answer.Body, blob, err
}

func (c *recordCopy) copyManifest(ctx context.Context, key store.Digest) ([]byte, error) {
	data, blob, err := c.fetch(ctx, wire.Object, key)
	switch {
	case isAbsentUpstream(err):
		return nil, store.ErrNotFound
	case err != nil:
		return nil, err
	case blob.Digest != storage.DigestOf(key):
		return nil, storage.ErrMismatch
	}

	c.entries = append(c.entries, holdings.ObjectEntry(key, blob))
	return data, nil
}

func (c *recordCopy) copyLayer(ctx context.Context, key store.LayerKey) error {
	data, blob, err := c.fetch(ctx, wire.Layer, store.Digest(key))
	if err != nil {
		return err
	}
	layer, err := holdings.DescribeLayer(key, data)
	if err != nil {
		return err
	}
	c.entries = append(c.entries, layer.WithContent(blob).Entry)

	for _, name := range layer.Needs {
		object := holdings.KeyIn(name)

		if slices.Contains(layer.Optional, name) {
			_, err := c.origin.Fetch(ctx, blobRequest(http.MethodHead, c.repo, wire.Object, object), 0)
			if isAbsentUpstream(err) {
				continue
			}
			if err != nil {
				return err
			}
		}

		c.entries = append(c.entries, holdings.ObjectEntry(object))
		c.objects = append(c.objects, object)
	}
	return nil
}

func (c *recordCopy) enter(ctx context.Context, tx *storage.Tx) error {
	for _, entry := range c.entries {
		// An object that was fetched earlier keeps its content.
		held, err := tx.Get(ctx, c.repo, entry.Name)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		if err == nil && len(entry.Blobs) == 0 {
			entry = held
		}

		if err := tx.Put(ctx, c.repo, entry); err != nil {
			return err
		}
	}
	return nil
}
