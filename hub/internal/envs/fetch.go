package envs

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// wanted reports whether a blob has yet to come from the primary. A replica
// enters each object with its environment, and fetches it on first use.
func (s *Server) wanted(ctx context.Context, h holding) bool {
	return !IsPool(h.Repo) && s.origins.Of(h.Repo) != nil && (len(h.Blobs) == 0 || !s.store.Has(ctx, h.Blobs[0]))
}

// fetchParts gets the objects that a push to a replica's own repository skipped
// because a replicated one has them.
func (s *Server) fetchParts(ctx context.Context, c caller, environment holding) error {
	parts, err := c.gather(ctx, s.store.Reader, environment)
	for _, part := range parts {
		if err == nil && len(part.Blobs) == 0 && s.wanted(ctx, part) {
			err = s.fetchObject(ctx, part.Repo, keyIn(part.Name), object{})
		}
	}
	return err
}

func blobRequest(method string, repo storage.Repo, kind wire.Kind, key store.Digest) upstream.Request {
	return upstream.Request{Method: method, Path: "/" + wire.Blob{Kind: kind, Key: key}.Path(), Header: http.Header{onlyInHeader: {url.PathEscape(repo.Name)}}}
}

// headWanted gives a blob's size without fetching it. With the primary down it
// gives none, and leaves the refusal to the GET, whose answer can say why.
func (s *Server) headWanted(w http.ResponseWriter, r *front.Request, repo storage.Repo, blob wire.Blob) error {
	ctx, cancel := context.WithTimeout(r.Context(), upstream.Brief)
	defer cancel()
	origin := s.origins.Of(repo)
	document, err := origin.Fetch(ctx, blobRequest(http.MethodHead, repo, blob.Kind, blob.Key), 0)
	if upstream.StatusOf(err) == http.StatusNotFound {
		return origin.Lacks(blob.Path(), err)
	}
	w.Header()["Content-Length"] = document.Header["Content-Length"]
	return nil
}

// fetch gets a wanted blob. A record is wanted only when its file was lost.
func (s *Server) fetch(ctx context.Context, h holding, blob wire.Blob) error {
	if blob.Kind == wire.Object {
		return s.fetchObject(ctx, h.Repo, blob.Key, object{})
	}
	origin := s.origins.Of(h.Repo)
	document, err := origin.Fetch(ctx, blobRequest(http.MethodGet, h.Repo, blob.Kind, blob.Key), store.MaxRecordSize)
	if err == nil {
		_, err = s.store.Put(ctx, storage.BLAKE3, h.Blobs[0].Digest, bytes.NewReader(document.Body))
	}
	return origin.Lacks(h.Name, err)
}

// awaitObject gives a wanted object a moment to arrive. If it takes longer, the
// client gets a 404 for its stream and turns to the plain blob, which it can
// have as it arrives.
func (s *Server) awaitObject(ctx context.Context, repo storage.Repo, key store.Digest, hint object) error {
	brief, cancel := context.WithTimeout(ctx, upstream.Brief)
	defer cancel()
	if err := s.fetchObject(brief, repo, key, hint); brief.Err() == nil {
		return err
	}
	return nil
}

// fetchObject gets an object as a delta against hint, or against its likely
// predecessor, or else compressed.
func (s *Server) fetchObject(ctx context.Context, repo storage.Repo, key store.Digest, hint object) error {
	origin, name := s.origins.Of(repo), entryName(wire.Object, key)
	return origin.Lacks(name, s.origins.Flights.Do(ctx, name, func(ctx context.Context) error {
		held, err := s.findObject(ctx, operator, key)
		if err != nil || !s.store.Has(ctx, held.blob) {
			if hint.key.IsZero() {
				hint = s.predecessor(ctx, repo, name)
			}
			held, err = s.download(ctx, origin, key, hint)
			badBase := upstream.StatusOf(err) == http.StatusNotFound || errors.Is(err, store.ErrNotFound) || errors.Is(err, storage.ErrMismatch)
			if badBase && !hint.key.IsZero() {
				held, err = s.download(ctx, origin, key, object{})
			}
		}
		if err != nil {
			return err
		}
		return s.store.Update(ctx, repo, func(tx *storage.Tx) error {
			all, err := holdings(ctx, tx.Reader, name)
			for _, h := range all {
				if len(h.Blobs) == 0 && err == nil {
					err = tx.Put(ctx, h.Repo, objectEntry(key, held.blob))
				}
			}
			return err
		})
	}))
}

// predecessor returns the object at the same place in the repository's newest
// other environment that has it here, or the zero object.
func (s *Server) predecessor(ctx context.Context, repo storage.Repo, name string) object {
	entries, _ := s.store.List(ctx, repo, storage.Range{})
	slices.SortFunc(entries, func(a, b storage.Entry) int { return b.Updated.Compare(a.Updated) })
	byName := map[string]storage.Entry{}
	for _, entry := range entries {
		byName[entry.Name] = entry
	}
	entries = slices.DeleteFunc(entries, func(e storage.Entry) bool { return e.Life != storage.Version })
	at := func(names []string, i int) storage.Entry {
		if i < 0 || i >= len(names) {
			return storage.Entry{}
		}
		return byName[names[i]]
	}
	for _, env := range entries {
		layer := slices.IndexFunc(env.Needs, func(layer string) bool { return slices.Contains(byName[layer].Needs, name) })
		if layer < 0 {
			continue
		}
		place := slices.Index(at(env.Needs, layer).Needs, name)
		for _, other := range entries {
			if candidate := at(at(other.Needs, layer).Needs, place); candidate.Name != name && len(candidate.Blobs) > 0 {
				return object{keyIn(candidate.Name), candidate.Blobs[0]}
			}
		}
	}
	return object{}
}

func (s *Server) download(ctx context.Context, origin *upstream.Origin, key store.Digest, base object) (object, error) {
	from, closeBase, err := s.section(ctx, base)
	if err != nil {
		return object{}, err
	}
	defer closeBase()
	stream, _, err := origin.Download(ctx, upstream.Request{Path: "/" + wire.DeltaPath(key, wire.Base(base.key))})
	if err != nil {
		return object{}, err
	}
	defer stream.Close()
	body := &recorder{r: stream}
	defer body.discard()
	header, err := body.readHeader(s.streams)
	if err == nil && header != (delta.Header{Target: key, Base: base.key, Size: header.Size}) {
		err = store.Errorf(delta.ErrMalformed, "%s sent another stream than was asked for", origin.Host)
	}
	if err == nil {
		err = s.store.Admit(header.Size)
	}
	if err != nil {
		return object{}, err
	}
	out, err := s.store.NewWriter(storage.BLAKE3)
	if err != nil {
		return object{}, err
	}
	defer out.Discard()
	s.origins.Flights.Show(entryName(wire.Object, key), out.Preview(storage.Blob{Digest: storage.DigestOf(key), Size: header.Size}))
	if err := delta.Decode(ctx, out, body, header, from, nil); err != nil {
		return object{}, err
	}
	blob, err := out.Commit(ctx, storage.DigestOf(key))
	if err == nil {
		s.keepStream(ctx, body, object{key, blob}, base)
	}
	return object{key, blob}, err
}
