package oci

import (
	"context"
	"errors"
	"net/http"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

func blobName(digest storage.Digest) string { return blobPrefix + digest.String() }

func blobEntry(blob storage.Blob) storage.Entry {
	return storage.Entry{Name: blobName(blob.Digest), Life: storage.Part, Blobs: []storage.Blob{blob}}
}

// serveEntry answers from the repository. If that lacks the content and has an
// origin, it calls fetch and tries once more.
func (s *Server) serveEntry(w http.ResponseWriter, c call, name string, fetch func(context.Context) error, serve func(storage.Entry) error) error {
	try := func() error {
		entry, err := s.store.Get(c.Context(), c.repo, name)
		if err != nil {
			return err
		}
		return serve(entry)
	}
	err := try()
	if origin := s.origins.Of(c.repo); origin != nil && errors.Is(err, store.ErrNotFound) {
		if answered, err := s.origins.Flights.Relay(w, c.Request, flightKey(c.repo, name), fetch); answered || err != nil {
			return origin.Lacks(c.repo.Name+" "+c.argument, err)
		}
		return try()
	}
	return err
}

func (s *Server) getBlob(w http.ResponseWriter, c call) error {
	digest, err := parseDigest(c.argument)
	if err != nil {
		return err
	}
	w.Header().Set(digestHeader, c.argument)
	w.Header().Set("Cache-Control", front.Immutable)
	fetch := func(ctx context.Context) error { return s.fetchBlob(ctx, c.repo, digest) }
	return s.serveEntry(w, c, blobName(digest), fetch, func(entry storage.Entry) error {
		if c.Method == http.MethodHead {
			// The client is about to skip this blob, so it has to be here for the manifest.
			if err := s.store.Touch(c.Context(), entry); err != nil {
				return err
			}
		}
		return front.ServeBlob(w, c.Request, s.store, entry.Blobs[0], "application/octet-stream", entry.Updated)
	})
}

// remove deletes an entry, or gives store.ErrNotFound.
func (s *Server) remove(ctx context.Context, repo storage.Repo, name string) error {
	return s.store.Update(ctx, repo, func(tx *storage.Tx) error {
		if _, err := tx.Get(ctx, repo, name); err != nil {
			return err
		}
		return tx.Delete(ctx, repo, name)
	})
}

func answer(w http.ResponseWriter, status int, err error) error {
	if err == nil {
		w.WriteHeader(status)
	}
	return err
}

func (s *Server) deleteBlob(w http.ResponseWriter, c call) error {
	digest, err := parseDigest(c.argument)
	if err != nil {
		return err
	}
	return answer(w, http.StatusAccepted, s.remove(c.Context(), c.repo, blobName(digest)))
}
