package oci

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	v1 "github.com/opencontainers/image-spec/specs-go/v1"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// page is the n and last parameters. Without n a list is whole, and size is -1.
type page struct {
	size int
	last string
}

func pageOf(r *front.Request) (page, error) {
	query := r.URL.Query()
	if !query.Has("n") {
		return page{-1, query.Get("last")}, nil
	}
	size, err := strconv.ParseUint(query.Get("n"), 10, 30)
	if err != nil {
		return page{}, invalid("PAGINATION_NUMBER_INVALID", "n must be a number from 0 up")
	}
	return page{int(size), query.Get("last")}, nil
}

// cut takes sorted names that come after last, and links to the next page if there is one.
func (p page) cut(w http.ResponseWriter, r *front.Request, names []string) []string {
	if p.size >= 0 && len(names) > p.size {
		if names = names[:p.size]; p.size > 0 {
			w.Header().Set("Link", fmt.Sprintf(`<%s?last=%s&n=%d>; rel="next"`, r.URL.EscapedPath(), url.QueryEscape(names[p.size-1]), p.size))
		}
	}
	return append([]string{}, names...)
}

func (s *Server) listRepositories(w http.ResponseWriter, r *front.Request) error {
	announce(w)
	p, err := pageOf(r)
	if err != nil {
		return err
	}
	markers, err := s.store.Across(r.Context(), storage.Images, markerName)
	if err != nil {
		return err
	}
	var names []string
	for _, marker := range markers {
		if marker.Repo.Name <= p.last || !r.May(access.Read, marker.Repo) {
			continue
		}
		some, err := s.store.List(r.Context(), marker.Repo, storage.Range{Prefix: manifestPrefix, Limit: 1})
		if err != nil {
			return err
		}
		if len(some) > 0 {
			names = append(names, marker.Repo.Name)
		}
		if p.size >= 0 && len(names) > p.size {
			break
		}
	}
	if len(names) == 0 && p.last == "" && r.RequireLogin() != nil {
		return r.RequireLogin()
	}
	return front.ServeBytes(w, r, "application/json", time.Time{}, storage.Encode(struct {
		Repositories []string `json:"repositories"`
	}{p.cut(w, r, names)}))
}

type tagList struct {
	Name string   `json:"name"`
	Tags []string `json:"tags"`
}

func (s *Server) listTags(w http.ResponseWriter, c call) error {
	if c.argument != "list" {
		return store.Errorf(store.ErrNotFound, "the tags are at /v2/NAME/tags/list")
	}
	p, err := pageOf(c.Request)
	if err != nil {
		return err
	}
	entries, err := s.store.List(c.Context(), c.repo, storage.Range{Prefix: storage.TagPrefix, After: storage.TagPrefix + p.last, Limit: p.size + 1})
	if err != nil {
		return err
	}
	tags, unreached := s.originTags(c.Context(), c.repo, p)
	for _, entry := range entries {
		tags = append(tags, strings.TrimPrefix(entry.Name, storage.TagPrefix))
	}
	if len(tags) == 0 {
		if some, err := s.store.List(c.Context(), c.repo, storage.Range{Limit: 1}); err != nil {
			return err
		} else if len(some) == 0 && unreached != nil {
			return unreached
		} else if len(some) == 0 {
			return store.Errorf(store.ErrNotFound, "the hub has no repository %s; check the name", c.repo.Name)
		}
	}
	slices.Sort(tags)
	return front.ServeBytes(w, c.Request, "application/json", time.Time{}, storage.Encode(tagList{c.repo.Name, p.cut(w, c.Request, slices.Compact(tags))}))
}

type referrer struct {
	summary
	storage.Blob
}

type referrerList struct {
	SchemaVersion int        `json:"schemaVersion"`
	MediaType     string     `json:"mediaType"`
	Manifests     []referrer `json:"manifests"`
}

func (s *Server) listReferrers(w http.ResponseWriter, c call) error {
	digest, err := parseDigest(c.argument)
	if err != nil {
		return err
	}
	s.fetchReferrers(c.Context(), c.repo, digest)
	wanted := c.URL.Query().Get("artifactType")
	if wanted != "" {
		w.Header().Set("Oci-Filters-Applied", "artifactType")
	}
	list, err := s.referrers(c.Context(), c.repo, digest, wanted)
	if err != nil {
		return err
	}
	return front.ServeBytes(w, c.Request, v1.MediaTypeImageIndex, time.Time{}, storage.Encode(list))
}

func (s *Server) referrers(ctx context.Context, repo storage.Repo, subject storage.Digest, artifactType string) (referrerList, error) {
	list := referrerList{2, v1.MediaTypeImageIndex, []referrer{}}
	entries, err := s.store.Attached(ctx, repo, Reference{digest: subject}.entryName())
	for _, entry := range entries {
		about, err := storage.Decode[summary](entry)
		if err != nil {
			return list, err
		}
		if artifactType == "" || about.ArtifactType == artifactType {
			list.Manifests = append(list.Manifests, referrer{about, entry.Blobs[0]})
		}
	}
	return list, err
}
