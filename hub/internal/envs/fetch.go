package envs

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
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
			err = s.fetchObject(ctx, part.Repo, keyIn(part.Name), object{}, nil)
		}
	}
	return err
}

func blobRequest(method string, repo storage.Repo, kind wire.Kind, key store.Digest) upstream.Request {
	return upstream.Request{Method: method, Path: "/" + wire.Blob{Kind: kind, Key: key}.Path(), Header: http.Header{onlyInHeader: {url.PathEscape(repo.Name)}}}
}

// headWanted gives a blob's size without fetching it.
func (s *Server) headWanted(w http.ResponseWriter, r *front.Request, repo storage.Repo, blob wire.Blob) error {
	origin := s.origins.Of(repo)
	document, err := origin.Fetch(r.Context(), blobRequest(http.MethodHead, repo, blob.Kind, blob.Key), 0)
	w.Header()["Content-Length"] = document.Header["Content-Length"]
	return origin.Lacks(blob.Path(), err)
}

// fetch gets a wanted blob. A record is wanted only when its file was lost.
func (s *Server) fetch(ctx context.Context, h holding, blob wire.Blob) error {
	if blob.Kind == wire.Object {
		return s.fetchObject(ctx, h.Repo, blob.Key, object{}, nil)
	}
	origin := s.origins.Of(h.Repo)
	document, err := origin.Fetch(ctx, blobRequest(http.MethodGet, h.Repo, blob.Kind, blob.Key), store.MaxRecordSize)
	if err == nil {
		_, err = s.store.Put(ctx, storage.BLAKE3, h.Blobs[0].Digest, bytes.NewReader(document.Body))
	}
	return origin.Lacks(h.Name, err)
}

// relay passes the primary's stream on to clients as it arrives, if it has the base that they asked for.
type relay struct {
	w    io.Writer
	base store.Digest
	used bool
}

// relayDelta answers for an object that is not here yet.
func (s *Server) relayDelta(w http.ResponseWriter, r *front.Request, repo storage.Repo, key store.Digest, base object) error {
	return s.serveStream(w, r, streams.KeyOf(fmt.Sprintln("relay", key, base.key)), func(ctx context.Context, w io.Writer) error {
		through := &relay{w: w, base: base.key}
		// The fetch writes to w, so this must not return before it does.
		if err := s.fetchObject(context.WithoutCancel(ctx), repo, key, base, through); err != nil || through.used {
			return err
		}
		target, err := s.findObject(ctx, operator, key)
		if err != nil {
			return err
		}
		return s.encode(ctx, w, target, base)
	})
}

// fetchObject gets an object as a delta against hint, or against its likely
// predecessor, or else compressed. through may be nil.
func (s *Server) fetchObject(ctx context.Context, repo storage.Repo, key store.Digest, hint object, through *relay) error {
	origin, name := s.origins.Of(repo), entryName(wire.Object, key)
	return origin.Lacks(name, s.origins.Flights.Do(ctx, name, func(ctx context.Context) error {
		held, err := s.findObject(ctx, operator, key)
		if err != nil || !s.store.Has(ctx, held.blob) {
			if hint.key.IsZero() {
				hint = s.predecessor(ctx, repo, name)
			}
			held, err = s.download(ctx, origin, key, hint, through)
			badBase := upstream.StatusOf(err) == http.StatusNotFound || errors.Is(err, store.ErrNotFound) || errors.Is(err, storage.ErrMismatch)
			if badBase && !hint.key.IsZero() && (through == nil || !through.used) {
				held, err = s.download(ctx, origin, key, object{}, through)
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

func (s *Server) download(ctx context.Context, origin *upstream.Origin, key store.Digest, base object, through *relay) (object, error) {
	from, closeBase, err := s.section(ctx, base)
	if err != nil {
		return object{}, err
	}
	defer closeBase()
	stream, err := origin.Download(ctx, upstream.Request{Path: "/" + wire.DeltaPath(key, wire.Base(base.key))})
	if err != nil {
		return object{}, err
	}
	defer stream.Close()
	body := &recorder{r: stream}
	defer body.discard()
	if through != nil && through.base == base.key {
		body.r, through.used = io.TeeReader(stream, through.w), true
	}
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
	if err := delta.Decode(ctx, out, body, header, from, nil); err != nil {
		return object{}, err
	}
	blob, err := out.Commit(ctx, storage.DigestOf(key))
	if err == nil {
		s.keepStream(ctx, body, object{key, blob}, base)
	}
	return object{key, blob}, err
}
