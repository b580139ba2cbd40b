package replica

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/internal/chains"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// AwaitsPrimary reports whether a blob has yet to come from the primary. A replica
// enters each object with its environment, and fetches it on first use.
func (s *Server) AwaitsPrimary(ctx context.Context, h holdings.Holding) bool {
	if holdings.IsPool(h.Repo) || s.origins.Of(h.Repo) == nil {
		return false
	}
	return !h.HasContent() || !s.store.Has(ctx, h.Blobs[0])
}

// FetchSkippedObjects gets the objects that a push to a replica's own repository
// skipped because a replicated one has them.
func (s *Server) FetchSkippedObjects(ctx context.Context, parts []holdings.Holding) error {
	for _, part := range parts {
		if part.HasContent() || !s.AwaitsPrimary(ctx, part) {
			continue
		}
		if err := s.fetchObject(ctx, part.Repo, holdings.KeyIn(part.Name), holdings.Object{}); err != nil {
			return err
		}
	}
	return nil
}

// blobRequest asks a primary for a blob as one repository has it.
func blobRequest(method string, repo storage.Repo, kind wire.Kind, key store.Digest) upstream.Request {
	return upstream.Request{
		Method: method,
		Path:   "/" + wire.Blob{Kind: kind, Key: key}.Path(),
		Header: http.Header{holdings.OnlyInHeader: {url.PathEscape(repo.Name)}},
	}
}

func isAbsentUpstream(err error) bool { return upstream.StatusOf(err) == http.StatusNotFound }

// HeadAtPrimary gives a blob's size without fetching it. With the primary down it
// gives none, and leaves the refusal to the GET, whose answer can say why.
func (s *Server) HeadAtPrimary(w http.ResponseWriter, r *front.Request, repo storage.Repo, blob wire.Blob) error {
	ctx, cancel := context.WithTimeout(r.Context(), upstream.Brief)
	defer cancel()

	origin := s.origins.Of(repo)
	answer, err := origin.Fetch(ctx, blobRequest(http.MethodHead, repo, blob.Kind, blob.Key), 0)
	if isAbsentUpstream(err) {
		return origin.Lacks(blob.Path(), err)
	}

	w.Header()["Content-Length"] = answer.Header["Content-Length"]
	return nil
}

// Relay fetches a blob that awaits the primary. If that takes a while, it answers with
// the blob as it arrives, and reports that.
func (s *Server) Relay(w http.ResponseWriter, r *front.Request, h holdings.Holding, blob wire.Blob) (bool, error) {
	return s.origins.Flights.Relay(w, r, h.Name, func(ctx context.Context) error { return s.fetchBlob(ctx, h, blob) })
}

// fetchBlob gets a blob that awaits the primary. A record does so only when its file was lost.
func (s *Server) fetchBlob(ctx context.Context, h holdings.Holding, blob wire.Blob) error {
	if blob.Kind == wire.Object {
		return s.fetchObject(ctx, h.Repo, blob.Key, holdings.Object{})
	}

	origin := s.origins.Of(h.Repo)
	answer, err := origin.Fetch(ctx, blobRequest(http.MethodGet, h.Repo, blob.Kind, blob.Key), store.MaxRecordSize)
	if err == nil {
		_, err = s.store.Put(ctx, storage.BLAKE3, h.Blobs[0].Digest, bytes.NewReader(answer.Body))
	}
	return origin.Lacks(h.Name, err)
}

// FetchObjectBriefly gives an object a moment to arrive. If it takes longer, the client
// gets a 404 for its stream and turns to the plain blob, which it can have as it arrives.
func (s *Server) FetchObjectBriefly(
	ctx context.Context, repo storage.Repo, key store.Digest, base holdings.Object,
) error {
	brief, cancel := context.WithTimeout(ctx, upstream.Brief)
	defer cancel()

	err := s.fetchObject(brief, repo, key, base)
	if brief.Err() != nil {
		return nil
	}
	return err
}

// fetchObject gets an object once for all who wait for it, and gives it to every entry that lacks it.
func (s *Server) fetchObject(ctx context.Context, repo storage.Repo, key store.Digest, base holdings.Object) error {
	origin, name := s.origins.Of(repo), holdings.Name(wire.Object, key)

	err := s.origins.Flights.Do(ctx, name, func(ctx context.Context) error {
		entry, err := s.obtainObject(ctx, repo, key, base)
		if err != nil {
			return err
		}
		return s.store.Update(ctx, repo, func(tx *storage.Tx) error { return fillEmptyEntries(ctx, tx, entry) })
	})
	return origin.Lacks(name, err)
}

func fillEmptyEntries(ctx context.Context, tx *storage.Tx, entry storage.Entry) error {
	all, err := holdings.Copies(ctx, tx.Reader, entry.Name)
	if err != nil {
		return err
	}

	for _, h := range all {
		if h.HasContent() {
			continue
		}
		if err := tx.Put(ctx, h.Repo, entry); err != nil {
			return err
		}
	}
	return nil
}

// obtainObject returns the entry of an object that is here already, or else downloads it:
// as a delta from base or from its likely predecessor, and failing that compressed.
func (s *Server) obtainObject(
	ctx context.Context, repo storage.Repo, key store.Digest, base holdings.Object,
) (storage.Entry, error) {
	held, err := holdings.Operator.FindObject(ctx, s.store.Reader, key)
	if err == nil && s.store.Has(ctx, held.Blob) {
		return holdings.ObjectEntry(key, held.Blob), nil
	}

	if base.IsNone() {
		base = s.predecessor(ctx, repo, key)
	}

	origin := s.origins.Of(repo)
	entry, err := s.download(ctx, origin, key, base)

	baseAtFault := isAbsentUpstream(err) || errors.Is(err, store.ErrNotFound) || errors.Is(err, storage.ErrMismatch)
	if baseAtFault && !base.IsNone() {
		return s.download(ctx, origin, key, holdings.Object{})
	}
	return entry, err
}

// predecessor returns the object's counterpart in the repository's newest other
// version that has it here. It gives "no base" if there is none, or the index fails.
func (s *Server) predecessor(ctx context.Context, repo storage.Repo, key store.Digest) holdings.Object {
	catalog, err := holdings.ReadCatalog(ctx, s.store.Reader, repo)
	if err != nil {
		return holdings.Object{}
	}

	name := holdings.Name(wire.Object, key)
	policy := chains.Policy[string]{Size: func(name string) int64 { return storage.TotalSize(catalog[name].Blobs) }}

	var own []string
	var others [][]string
	for _, version := range catalog.Versions() {
		if names := catalog.ObjectNames(version); slices.Contains(names, name) {
			own = names
		} else {
			others = append(others, names)
		}
	}

	for _, other := range others {
		if base := (holdings.Holding{Entry: catalog[policy.Counterpart(name, own, other)]}); base.HasContent() {
			return base.Object()
		}
	}
	return holdings.Object{}
}

func (s *Server) download(
	ctx context.Context, origin *upstream.Origin, key store.Digest, base holdings.Object,
) (storage.Entry, error) {
	baseContent, closeBase, err := base.Open(ctx, s.store)
	if err != nil {
		return storage.Entry{}, err
	}
	defer closeBase()

	// A primary that does not know the second format ignores the parameter.
	path := "/" + wire.DeltaPath(key, wire.Base(base.Key)) + "?" + wire.DeltaFormatParameter + "=2"
	body, _, err := origin.Download(ctx, upstream.Request{Path: path})
	if err != nil {
		return storage.Entry{}, err
	}
	defer body.Close()

	stream, err := s.streams.Record(body)
	if err != nil {
		return storage.Entry{}, err
	}
	defer stream.Discard()

	header := stream.Header
	if header.Target != key || header.Base != base.Key || header.Start != 0 {
		return storage.Entry{}, store.Errorf(delta.ErrMalformed,
			"%s sent another stream than was asked for", origin.Host)
	}
	if err := s.store.Admit(header.Size); err != nil {
		return storage.Entry{}, err
	}

	expected := storage.Blob{Digest: storage.DigestOf(key), Size: header.Size}
	blob, err := s.store.Write(ctx, storage.BLAKE3, expected.Digest, func(out *storage.Writer) error {
		s.origins.Flights.Show(holdings.Name(wire.Object, key), out.Preview(expected))
		return delta.Decode(ctx, out, stream, header, baseContent, nil)
	})
	if err != nil {
		return storage.Entry{}, err
	}

	s.streams.Keep(ctx, stream, deltas.Pair{Target: holdings.Object{Key: key, Blob: blob}, Base: base})
	return stream.EntryFor(blob), nil
}
