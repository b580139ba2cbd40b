package envs

import (
	"context"
	"net/http"
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// fetchTag copies one tag that the last sync did not bring.
func (s *Server) fetchTag(ctx context.Context, origin *upstream.Origin, ref wire.Ref) error {
	if _, err := wire.ParseRef(ref.String()); err != nil {
		return nil // Such a tag cannot go in a path, and comes with the next sync.
	}
	// A client gives a resolve 20 s, and should hear the reason before that.
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	return s.origins.Flights.Do(ctx, "tag "+ref.String(), func(ctx context.Context) error {
		document, err := origin.Fetch(ctx, upstream.Request{Path: "/tags/" + ref.String()}, maxTagSize)
		if err != nil {
			return err
		}
		entry, err := parseTag(document.Body)
		if err != nil {
			return err
		}
		return s.copyTag(ctx, origin, ref, entry, storage.Entry{})
	})
}

// copyTag sets a tag, unless it has changed since it was seen as old.
func (s *Server) copyTag(ctx context.Context, origin *upstream.Origin, ref wire.Ref, entry wire.Entry, old storage.Entry) error {
	repo, tag := repoNamed(ref.Name), tagEntry(ref, entry)
	objects, err := s.copyRecords(ctx, origin, repo, entry.EnvID)
	// A tag that people here use moves only once it would work with the link down.
	for i := 0; i < len(objects) && err == nil && !old.Pulled.IsZero(); i++ {
		err = s.fetchObject(ctx, repo, objects[i], object{})
	}
	if err != nil {
		return err
	}
	old.Repo, old.Name = repo, tag.Name
	return s.store.Update(ctx, repo, func(tx *storage.Tx) error {
		if same, err := tx.Unchanged(ctx, old); !same {
			return err
		}
		return tx.Put(ctx, repo, tag)
	})
}

// copyRecords enters an environment's metadata, manifest and layers, each checked
// as a push would be, and an empty entry for each object. It returns the objects.
func (s *Server) copyRecords(ctx context.Context, origin *upstream.Origin, repo storage.Repo, id store.EnvID) ([]store.Digest, error) {
	var entries []storage.Entry
	fetch := func(kind wire.Kind, key store.Digest) ([]byte, storage.Blob, error) {
		document, err := origin.Fetch(ctx, blobRequest(http.MethodGet, repo, kind, key), store.MaxRecordSize)
		if err != nil {
			return nil, storage.Blob{}, err
		}
		blob, err := s.store.PutBytes(ctx, storage.BLAKE3, document.Body)
		return document.Body, blob, err
	}
	data, blob, err := fetch(wire.Metadata, store.Digest(id))
	if err != nil {
		return nil, err
	}
	env, err := describeEnvironment(id, data, func(key store.Digest) ([]byte, error) {
		manifest, blob, err := fetch(wire.Object, key)
		if err == nil && blob.Digest != storage.DigestOf(key) {
			err = storage.ErrMismatch
		}
		entries = append(entries, objectEntry(key, blob))
		return manifest, err
	})
	if err != nil {
		return nil, err
	}
	entries = append(entries, env.sealed(blob).Entry)
	var objects []store.Digest
	for _, name := range env.Needs[1:] {
		data, blob, err := fetch(wire.Layer, keyIn(name))
		if upstream.StatusOf(err) == http.StatusNotFound && slices.Contains(env.Optional, name) {
			continue
		}
		var layer holding
		if err == nil {
			layer, err = describeLayer(store.LayerKey(keyIn(name)), data)
		}
		if err != nil {
			return nil, err
		}
		entries = append(entries, layer.sealed(blob).Entry)
		for _, name := range layer.Needs {
			if slices.Contains(layer.Optional, name) {
				if _, err := origin.Fetch(ctx, blobRequest(http.MethodHead, repo, wire.Object, keyIn(name)), 0); upstream.StatusOf(err) == http.StatusNotFound {
					continue
				} else if err != nil {
					return nil, err
				}
			}
			entries, objects = append(entries, objectEntry(keyIn(name))), append(objects, keyIn(name))
		}
		if len(entries) > maxParts {
			return nil, tooManyParts(env.Name)
		}
	}
	return objects, s.store.Update(ctx, repo, func(tx *storage.Tx) error {
		for _, entry := range entries {
			if held, err := tx.Get(ctx, repo, entry.Name); err == nil && len(entry.Blobs) == 0 {
				entry = held
			}
			if err := tx.Put(ctx, repo, entry); err != nil {
				return err
			}
		}
		return nil
	})
}
