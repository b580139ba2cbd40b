package oci

import (
	"context"
	"net/http"
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

// maxTagsAtOnce is the limit on the tag parameters of one push.
const maxTagsAtOnce = 100

func (s *Server) getManifest(w http.ResponseWriter, c call) error {
	ref, err := ParseReference(c.argument)
	if err != nil {
		return store.Errorf(store.ErrNotFound, "%v", err)
	}
	fetch := func(ctx context.Context) error { return s.fetchManifest(ctx, c.repo, ref) }
	return s.serveEntry(w, c, ref.entryName(), fetch, func(entry storage.Entry) error {
		about, err := storage.Decode[summary](entry)
		if err != nil {
			return err
		}
		if err := s.noteRead(c, ref, entry); err != nil {
			return err
		}
		if ref.tag == "" {
			w.Header().Set("Cache-Control", front.Immutable)
		}
		w.Header().Set(digestHeader, entry.Blobs[0].Digest.String())
		return front.ServeBlob(w, c.Request, s.store, entry.Blobs[0], about.MediaType, entry.Updated)
	})
}

// noteRead keeps GC from taking a manifest or a tag that somebody relies on.
func (s *Server) noteRead(c call, ref Reference, entry storage.Entry) error {
	switch {
	case c.Method == http.MethodHead && ref.tag == "":
		// An index that names this manifest may follow.
		return s.store.Touch(c.Context(), entry)
	case c.Header.Get(upstream.NoCountHeader) == "1":
		// A replica reports its own pulls when it syncs.
	case c.Method == http.MethodHead:
		// Docker asks for a tag with HEAD, and then for the digest or for nothing.
		s.store.NoteUse(c.Context(), entry)
		s.passOnUse(entry)
	default:
		s.store.NotePull(c.Context(), entry)
	}
	return nil
}

// passOnUse repeats a client's HEAD at the primary, whose retention would otherwise delete
// the tag. A sync reports only pulls. The client does not wait, and its next HEAD tries again.
func (s *Server) passOnUse(tag storage.Entry) {
	origin := s.origins.Of(tag.Repo)
	if origin == nil || origin.Mirror || time.Since(tag.Touched) < time.Minute {
		return
	}

	request := PullRequest(tag.Repo.Name, "/manifests/"+tag.TagName())
	request.Method, request.Counts = http.MethodHead, true

	ask := func(ctx context.Context) error {
		_, err := origin.Fetch(ctx, request, 0)
		return err
	}
	panics.Go(func() { _ = s.origins.Flights.Do(context.Background(), "use of "+flightKey(tag.Repo, tag.Name), ask) })
}

func (s *Server) putManifest(w http.ResponseWriter, c call) error {
	ref, err := ParseReference(c.argument)
	if err != nil {
		return err
	}
	tags := c.URL.Query()["tag"]
	if len(tags) > maxTagsAtOnce || slices.ContainsFunc(tags, func(tag string) bool { return !tagPattern.MatchString(tag) }) {
		return invalid("MANIFEST_INVALID", "give at most %d tag parameters, each of up to 128 letters, digits, '.', '_' and '-'", maxTagsAtOnce)
	}
	w.Header()["Oci-Tag"] = tags
	if ref.tag != "" {
		tags = append(tags, ref.tag)
	}
	data, err := c.ReadBody(MaxManifest)
	if err != nil {
		return err
	}
	m, err := parseManifest(ref, c.Header.Get("Content-Type"), data)
	if err != nil {
		return err
	}
	ctx, digest := c.Context(), m.blob.Digest
	if _, err := s.store.PutBytes(ctx, digest.Algorithm(), data); err != nil {
		return err
	}
	w.Header().Set("Location", "/v2/"+c.repo.Name+"/manifests/"+digest.String())
	w.Header().Set(digestHeader, digest.String())
	if !m.subject.IsZero() {
		w.Header().Set("Oci-Subject", m.subject.String())
	}
	c.Changed("added " + digest.String())
	return answer(w, http.StatusCreated, s.store.Update(ctx, c.repo, func(tx *storage.Tx) error {
		if err := m.checkParts(ctx, tx.Reader, c.repo); err != nil {
			return err
		}
		return m.enter(ctx, tx, c.repo, tags...)
	}))
}

// deleteManifest removes a tag, or a manifest with its tags.
func (s *Server) deleteManifest(w http.ResponseWriter, c call) error {
	ref, err := ParseReference(c.argument)
	if err != nil {
		return err
	}
	ctx := c.Context()
	return answer(w, http.StatusAccepted, s.store.Update(ctx, c.repo, func(tx *storage.Tx) error {
		if _, err := tx.Get(ctx, c.repo, ref.entryName()); err != nil {
			return err
		}
		return tx.DeleteWithTags(ctx, c.repo, ref.entryName())
	}))
}
