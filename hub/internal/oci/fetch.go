package oci

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
)

// PullRequest returns the request for a path below a repository of a registry.
func PullRequest(name, path string) upstream.Request {
	return upstream.Request{Path: "/v2/" + name + path, Scope: "repository:" + name + ":pull", Header: http.Header{"Accept": {Accept}}}
}

func flightKey(repo storage.Repo, name string) string { return repo.String() + " " + name }

// once runs a fetch for all who want it, unless the entry is there and whole.
func (s *Server) once(ctx context.Context, repo storage.Repo, name string, fetch func(context.Context, *upstream.Origin) error) error {
	return s.origins.Flights.Do(ctx, flightKey(repo, name), func(ctx context.Context) error {
		entry, err := s.store.Get(ctx, repo, name)
		if errors.Is(err, store.ErrNotFound) || err == nil && !s.store.Has(ctx, entry.Blobs[0]) {
			return fetch(ctx, s.origins.Of(repo))
		}
		return err
	})
}

func (s *Server) fetchBlob(ctx context.Context, repo storage.Repo, digest storage.Digest) error {
	return s.once(ctx, repo, blobName(digest), func(ctx context.Context, origin *upstream.Origin) error {
		request := PullRequest(origin.Remote(repo), "/blobs/"+digest.String())
		// A layer that came from the same origin for another image needs only the origin's word.
		blob, held, err := s.findElsewhere(ctx, digest, func(other storage.Repo) bool { return s.origins.Of(other) == origin })
		if held {
			request.Method = http.MethodHead
			_, err = origin.Fetch(ctx, request, 0)
		} else if err == nil {
			blob, err = s.download(ctx, origin, request, repo, digest)
		}
		if err != nil {
			return err
		}
		return s.store.Set(ctx, repo, blobEntry(blob))
	})
}

func (s *Server) download(ctx context.Context, origin *upstream.Origin, request upstream.Request, repo storage.Repo, digest storage.Digest) (storage.Blob, error) {
	body, size, err := origin.Download(ctx, request)
	if err != nil {
		return storage.Blob{}, err
	}
	defer body.Close()
	if err := s.store.Admit(size); err != nil {
		return storage.Blob{}, err
	}

	return s.store.Write(ctx, digest.Algorithm(), digest, func(out *storage.Writer) error {
		if size > 0 {
			expected := storage.Blob{Digest: digest, Size: size}
			s.origins.Flights.Show(flightKey(repo, blobName(digest)), out.Preview(expected))
		}
		_, err := out.ReadFrom(body)
		return err
	})
}

func (s *Server) fetchManifest(ctx context.Context, repo storage.Repo, ref Reference) error {
	return s.once(ctx, repo, ref.entryName(), func(ctx context.Context, origin *upstream.Origin) error {
		var tags []string
		if ref.tag != "" {
			tags = append(tags, ref.tag)
		}
		_, err := s.copyManifest(ctx, origin, repo, ref, tags...)
		return err
	})
}

// copyManifest stores the origin's manifest, without its parts.
func (s *Server) copyManifest(ctx context.Context, origin *upstream.Origin, repo storage.Repo, ref Reference, tags ...string) (storage.Digest, error) {
	request := PullRequest(origin.Remote(repo), "/manifests/"+ref.String())
	document, err := origin.Fetch(ctx, request, MaxManifest)
	if upstream.StatusOf(err) == http.StatusTooManyRequests {
		document, err = delegate(ctx, origin, request, err)
	}
	if err != nil {
		return storage.Digest{}, err
	}
	if claimed, err := storage.ParseDigest(document.Header.Get(digestHeader)); err == nil && ref.tag != "" {
		ref = Reference{digest: claimed}
	}
	m, err := parseManifest(ref, document.Header.Get("Content-Type"), document.Body)
	if err != nil {
		return storage.Digest{}, fmt.Errorf("%s sent a bad manifest: %w", origin.Host, err)
	}
	if _, err := s.store.PutBytes(ctx, m.blob.Digest.Algorithm(), document.Body); err != nil {
		return storage.Digest{}, err
	}
	return m.blob.Digest, s.store.Update(ctx, repo, func(tx *storage.Tx) error { return m.enter(ctx, tx, repo, tags...) })
}

// delegate asks each peer in turn to spend its own rate limit.
func delegate(ctx context.Context, origin *upstream.Origin, request upstream.Request, limited error) (upstream.Document, error) {
	request.Path, request.Scope = "/peer/v1/delegatedpull/"+origin.Host+request.Path, upstream.PeerScope
	if origin.Name != "" {
		request.Header.Set(upstream.DelegatedNameHeader, origin.Name)
		request.Header.Set(upstream.DelegatedPasswordHeader, origin.Password)
	}
	for _, peer := range origin.Delegates {
		document, err := peer.Fetch(ctx, request, MaxManifest)
		if err == nil {
			return document, nil
		}
		limited = fmt.Errorf("%w, and then %s", limited, err.Error())
	}
	return upstream.Document{}, limited
}

// fetchWhole fetches a manifest and everything below it.
func (s *Server) fetchWhole(ctx context.Context, repo storage.Repo, name string) error {
	seen := map[string]bool{}
	for queue := []string{name}; len(queue) > 0; queue = queue[1:] {
		kind, text, _ := strings.Cut(queue[0], "/")
		digest, err := storage.ParseDigest(text)
		if err != nil || seen[queue[0]] {
			continue
		}
		seen[queue[0]] = true
		var entry storage.Entry
		if kind+"/" == blobPrefix {
			err = s.fetchBlob(ctx, repo, digest)
		} else if err = s.fetchManifest(ctx, repo, Reference{digest: digest}); err == nil {
			entry, err = s.store.Get(ctx, repo, queue[0])
		}
		// An origin need not have an external layer, or every image of an index.
		if err != nil && upstream.StatusOf(err) != http.StatusNotFound {
			return err
		}
		queue = append(queue, entry.Needs...)
	}
	return nil
}

// originTags returns the origin's tags for a page, since few of them may be here yet.
func (s *Server) originTags(ctx context.Context, repo storage.Repo, p page) ([]string, error) {
	origin := s.origins.Of(repo)
	if origin == nil {
		return nil, nil
	}
	query := url.Values{"last": {p.last}}
	if p.size >= 0 {
		query.Set("n", strconv.Itoa(p.size+1))
	}
	ctx, cancel := context.WithTimeout(ctx, upstream.Brief)
	defer cancel()
	document, err := origin.Fetch(ctx, PullRequest(origin.Remote(repo), "/tags/list?"+query.Encode()), MaxManifest)
	var list tagList
	if err == nil {
		err = json.Unmarshal(document.Body, &list)
	}
	return slices.DeleteFunc(list.Tags, func(tag string) bool { return tag <= p.last || !tagPattern.MatchString(tag) }), origin.Lacks(repo.Name, err)
}

// fetchReferrers brings in signatures and the like, if the origin answers in time.
func (s *Server) fetchReferrers(ctx context.Context, repo storage.Repo, subject storage.Digest) {
	origin := s.origins.Of(repo)
	if origin == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, upstream.Brief)
	defer cancel()
	document, err := origin.Fetch(ctx, PullRequest(origin.Remote(repo), "/referrers/"+subject.String()), MaxManifest)
	var list referrerList
	if err != nil || json.Unmarshal(document.Body, &list) != nil {
		return
	}
	for _, one := range list.Manifests {
		if one.Digest.IsZero() || s.fetchManifest(ctx, repo, Reference{digest: one.Digest}) != nil {
			return
		}
	}
}
