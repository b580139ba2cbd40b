// Package bundles serves CNAB repositories under /cnab, in the simple and the
// smart protocol. A repository holds the versions of the one bundle whose name
// it has. A version is stored only after it was read whole and its signature
// checked, and is never overwritten.
package bundles

import (
	"context"
	"errors"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/search"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/cnab"
	"karapace.org/karapace/store"
)

// Config is the [cnab] section.
type Config struct {
	// With a Keyring, a bundle needs a good signature, unless it has none and AllowUnsigned is set.
	Keyring       string `toml:"keyring"`
	AllowUnsigned bool   `toml:"allow_unsigned"`
	// Disable names services, and the capabilities of the two kinds of upload.
	Disable []string `toml:"disable"`
}

// Server answers under /cnab.
type Server struct {
	store   *storage.Store
	config  Config
	keyring cnab.Keyring
}

var services = []string{string(cnab.FetchService), string(cnab.UploadService)}

// New checks the section. resolve turns its paths into usable ones.
func New(s *storage.Store, c Config, resolve func(string) string) (*Server, error) {
	server := &Server{store: s, config: c}
	switches := append([]string{cnab.CanUploadThin, cnab.CanUploadThick}, services...)
	for _, name := range c.Disable {
		if !slices.Contains(switches, name) {
			return nil, store.Errorf(store.ErrInvalid, "cnab.disable has %.80q; choose from %s", name, strings.Join(switches, ", "))
		}
	}
	if c.Keyring != "" {
		data, err := os.ReadFile(resolve(c.Keyring))
		if err == nil {
			server.keyring, err = cnab.ParseKeyring(data)
		}
		if err != nil {
			return nil, store.Errorf(store.ErrInvalid, "cnab.keyring: %w", err)
		}
	}
	return server, nil
}

func (s *Server) enabled(name string) bool { return !slices.Contains(s.config.Disable, name) }

// Offers returns 403 for a service that is unknown or disabled.
func (s *Server) Offers(service cnab.Service) error {
	noUploads := service == cnab.UploadService && !s.enabled(cnab.CanUploadThin) && !s.enabled(cnab.CanUploadThick)
	if !slices.Contains(services, string(service)) || !s.enabled(string(service)) || noUploads {
		return front.Errorf(http.StatusForbidden, "the service %.80q is unknown or disabled on this hub; see the %s header of GET /", service, cnab.CapabilitiesHeader)
	}
	return nil
}

// Capabilities returns the value of the capabilities header.
func (s *Server) Capabilities() string {
	list := []string{cnab.CanSearch, "simple-proto"}
	uploads := s.Offers(cnab.UploadService) == nil
	if uploads || s.Offers(cnab.FetchService) == nil {
		list = append(list, cnab.CanSmart)
	}
	for _, kind := range []string{cnab.CanUploadThin, cnab.CanUploadThick} {
		if uploads && s.enabled(kind) {
			list = append(list, kind)
		}
	}
	return strings.Join(append(list, "auth-basic"), " ")
}

// Mount adds the routes.
func (s *Server) Mount(f *front.Front) {
	api := front.API{Name: "cnab", Resource: "bundle"}
	f.Handle(api, "GET /cnab/{path...}", s.get)
	f.Handle(api, "POST /cnab/{path...}", s.smart)
	f.Handle(api, "DELETE /cnab/{path...}", s.deleteVersion)
}

func repoOf(name cnab.Name) storage.Repo {
	return storage.Repo{Protocol: search.Bundles, Name: string(name)}
}

func authorize(r *front.Request, action access.Action, path string) (storage.Repo, error) {
	name, err := cnab.ParseName(strings.TrimSuffix(path, "/"))
	if err != nil {
		return storage.Repo{}, err
	}
	return repoOf(name), r.Authorize(action, repoOf(name))
}

// The repository's own URL, which a search links to, answers as info/refs does.
var simplePath = regexp.MustCompile(`^(?s)(.*?)(?:/info/refs|/blobs/([^/]*))?$`)

func (s *Server) get(w http.ResponseWriter, r *front.Request) error {
	if r.URL.Query().Has("service") {
		return s.smart(w, r)
	}
	found := simplePath.FindStringSubmatch(r.PathValue("path"))
	repo, err := authorize(r, access.Read, found[1])
	if err != nil {
		return err
	}
	all, err := existingVersions(r.Context(), s.store.Reader, repo)
	if err != nil {
		return err
	}
	if found[2] == "" {
		return front.ServeBytes(w, r, "application/json", time.Time{}, storage.Encode(all.refs()))
	}
	for _, v := range all {
		for i, blob := range v.blobs {
			if blob.Digest.Hex() == strings.TrimPrefix(found[2], "sha256:") {
				w.Header().Set("Cache-Control", front.Immutable)
				return front.ServeBlob(w, r, s.store, blob, v.mediaType(i), v.stored)
			}
		}
	}
	return store.Errorf(store.ErrNotFound, "%s has no blob %.80q; take a digest from its info/refs", repo.Name, found[2])
}

func (s *Server) smart(w http.ResponseWriter, r *front.Request) error {
	query := r.URL.Query()
	if len(query) != 1 || len(query["service"]) != 1 {
		return store.Errorf(store.ErrInvalid, "a request of the smart protocol has exactly one parameter; write ?service=%s or ?service=%s", cnab.FetchService, cnab.UploadService)
	}
	service := cnab.Service(query.Get("service"))
	if err := s.Offers(service); err != nil {
		return err
	}
	action, list := access.Read, existingVersions
	if service == cnab.UploadService {
		action, list = access.Write, versionsOf
	}
	repo, err := authorize(r, action, r.PathValue("path"))
	if err != nil {
		return err
	}
	status := http.StatusOK
	if service == cnab.UploadService && r.Method == http.MethodPost {
		if status, err = s.upload(r, repo); err != nil {
			return err
		}
	}
	all, err := list(r.Context(), s.store.Reader, repo)
	if err != nil {
		return err
	}
	refs := all.refs()
	if latest, ok := all[refs.Latest()]; ok && service == cnab.FetchService {
		// A damaged copy is left out: its own request says what is wrong.
		if descriptor, err := s.store.ReadAll(r.Context(), latest.blobs[0]); err == nil {
			refs.Descriptors = map[string][]byte{latest.blobs[0].Digest.Hex(): descriptor}
		}
	}
	w.Header().Set("Content-Type", service.MediaType())
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(storage.Encode(refs))
	return nil
}

func (s *Server) deleteVersion(w http.ResponseWriter, r *front.Request) error {
	ctx := r.Context()
	path, version, _ := strings.Cut(r.PathValue("path"), "/refs/tags/")
	repo, err := authorize(r, access.Delete, path)
	if err != nil {
		return err
	}
	err = s.store.Update(ctx, repo, func(tx *storage.Tx) error {
		if _, err := tx.Get(ctx, repo, versionPrefix+version); errors.Is(err, store.ErrNotFound) {
			return store.Errorf(store.ErrNotFound, "%s has no version %.80q; delete NAME/refs/tags/VERSION", repo.Name, version)
		}
		if err := tx.Delete(ctx, repo, versionPrefix+version); err != nil {
			return err
		}
		return summarize(ctx, tx, repo)
	})
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// Source lists the bundles for a search.
func (s *Server) Source() search.Source {
	describe := func(name string, v version) search.Item {
		return search.Item{
			Version: string(v.Version), Description: v.Description, Keywords: []string{v.Keywords}, Path: "/cnab/" + name,
		}
	}

	return search.Summary[version]{Protocol: search.Bundles, Entry: summaryEntry, Empty: `"version":""`, Describe: describe}.
		Source(s.store)
}

func existingVersions(ctx context.Context, reader storage.Reader, repo storage.Repo) (versions, error) {
	all, err := versionsOf(ctx, reader, repo)
	if err == nil && len(all) == 0 {
		err = store.Errorf(store.ErrNotFound, "this hub has no bundle %s; check the name", repo.Name)
	}
	return all, err
}
