package npm

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

const (
	jsonType        = "application/json"
	abbreviatedType = "application/vnd.npm.install-v1+json"
	tarballType     = "application/octet-stream"
)

// source is a package as it is read: published here, or copied from the upstream.
type source interface {
	tags(ctx context.Context) (map[string]version, error)
	// stamp dates everything of the package that can change.
	stamp() front.Stamp
	// serveDocument may leave out what an install does not need if abbreviated is set.
	serveDocument(w http.ResponseWriter, r *front.Request, abbreviated bool) error
	manifest(r *front.Request, v version) ([]byte, error)
	tarball(ctx context.Context, v version) (storage.Blob, time.Time, error)
}

func (s *Server) sourceOf(ctx context.Context, n name) (source, error) {
	p, err := open(ctx, s.Store.Reader, n)
	if err != nil {
		return nil, err
	}
	if !p.everPublished() && s.Mirror.Covers(string(n)) {
		return mirrored{s.Mirror, n}, nil
	}
	if len(p.Tags) == 0 && s.Mirror.Covers(string(n)) {
		return nil, store.Errorf(store.ErrNotFound, "%s", s.Mirror.Held(string(n)))
	}
	return p, p.mustExist()
}

// wantsDocument decides what GET /npm/NAME means. The specification has the
// tarball there and npm the document, which it sometimes asks for as */*.
func wantsDocument(r *front.Request) bool {
	accept := r.Header.Get("Accept")
	return strings.Contains(accept, "json") || r.URL.Query().Has("write") || isNpm(r) && !strings.Contains(accept, tarballType)
}

func (s *Server) get(w http.ResponseWriter, r *front.Request, n name, rest []string) error {
	from, err := s.sourceOf(r.Context(), n)
	if err != nil {
		return err
	}
	w.Header().Set("Vary", "Accept, User-Agent")
	switch {
	case len(rest) == 0 && wantsDocument(r), len(rest) == 1 && rest[0] == "package.json":
		return from.serveDocument(w, r, strings.Contains(r.Header.Get("Accept"), abbreviatedType))
	case len(rest) > 1 && rest[0] == "-":
		v, ok := n.versionIn(rest[1:])
		if !ok {
			return noVersion(n, strings.Join(rest[1:], "/"))
		}
		blob, modified, err := from.tarball(r.Context(), v)
		if err != nil {
			return err
		}
		w.Header().Set("Cache-Control", front.Immutable)
		return front.ServeBlob(w, r, s.Store, blob, tarballType, modified)
	case len(rest) > 1:
		return unsupported(r)
	}
	tags, err := from.tags(r.Context())
	if err != nil {
		return err
	}
	if len(rest) == 0 {
		blob, _, err := from.tarball(r.Context(), tags[latest])
		if err != nil {
			return err
		}
		// Not the tarball's own time, since the tag can move to an older version.
		return front.ServeBlob(w, r, s.Store, blob, tarballType, from.stamp().Announce(w))
	}
	manifest, err := from.manifest(r, cmp.Or(tags[rest[0]], version(rest[0])))
	if err != nil {
		return err
	}
	return front.ServeBytes(w, r, jsonType, from.stamp().Announce(w), manifest)
}

func (s *Server) listTags(w http.ResponseWriter, r *front.Request, n name, rest []string) error {
	if len(rest) != 1 || rest[0] != "dist-tags" {
		return unsupported(r)
	}
	from, err := s.sourceOf(r.Context(), n)
	if err != nil {
		return err
	}
	tags, err := from.tags(r.Context())
	if err != nil {
		return err
	}
	return front.WriteJSON(w, http.StatusOK, tags)
}

func registryURL(r *front.Request) string { return r.BaseURL() + "/npm" }

func (p pkg) tags(context.Context) (map[string]version, error) { return p.Tags, nil }

func (p pkg) tarball(ctx context.Context, v version) (storage.Blob, time.Time, error) {
	r, err := p.release(ctx, v)
	return r.tarball, r.Published, err
}

func (p pkg) manifest(r *front.Request, v version) ([]byte, error) {
	found, err := p.release(r.Context(), v)
	if err != nil {
		return nil, err
	}
	return storage.Encode(found.served(p.name, v, registryURL(r))), nil
}

func (p pkg) serveDocument(w http.ResponseWriter, r *front.Request, abbreviated bool) error {
	all, err := p.releases(r.Context())
	if err != nil {
		return err
	}
	document := struct {
		ID          name                 `json:"_id"`
		Revision    string               `json:"_rev"`
		Name        name                 `json:"name"`
		Description string               `json:"description,omitempty"`
		Tags        map[string]version   `json:"dist-tags"`
		Versions    map[version]object   `json:"versions"`
		Time        map[string]time.Time `json:"time"`
		Readme      string               `json:"readme,omitempty"`
	}{
		ID: p.name, Revision: p.revision(), Name: p.name, Description: p.Description, Tags: p.Tags,
		Versions: map[version]object{}, Time: map[string]time.Time{"created": p.Created, "modified": p.Modified},
	}
	for v, one := range all {
		document.Versions[v], document.Time[string(v)] = one.served(p.name, v, registryURL(r)), one.Published
	}
	// The tags were read first, and a version may have been unpublished since.
	maps.DeleteFunc(document.Tags, func(_ string, v version) bool { return document.Versions[v] == nil })
	if !abbreviated {
		document.Readme, _, err = storage.Load[string](r.Context(), p.Reader, p.name.repo(), readmeEntry)
		if err != nil {
			return err
		}
	}
	return front.ServeBytes(w, r, jsonType, p.stamp().Announce(w), storage.Encode(document))
}
