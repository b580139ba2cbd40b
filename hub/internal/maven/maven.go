// Package maven is the hub's Maven repository, under /maven. A release's files
// and a snapshot's numbered builds never change. maven-metadata.xml and checksum
// files are worked out from the stored files and never taken from a client, so
// deploys cannot lose each other's versions. An artifact that was deployed here
// is not asked of the upstream until the operator gives it back.
package maven

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"path"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/search"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// Protocol names Maven's repositories, GROUP/ARTIFACT, in roles and policies.
const Protocol storage.Protocol = "maven"

// The entries of an artifact. The summary outlives the versions, and so marks the name as ours.
const (
	summaryEntry  = "artifact"
	versionPrefix = "version/"
	filePrefix    = "file/"
	pluginPrefix  = "plugin/"
)

// summary is what a search shows. Latest is empty once all versions are deleted.
type summary struct {
	Latest      string `json:"latest"`
	Description string `json:"description"`
	// Stamp dates the artifact's metadata and the latest builds of its snapshots.
	Stamp front.Stamp `json:"stamp"`
}

// Server answers under /maven.
type Server struct {
	Store  *storage.Store
	Mirror *mirror.Mirror

	served servedSums
}

// Mount adds the routes.
func (s *Server) Mount(f *front.Front) {
	api := front.API{Name: "maven", Resource: "artifact"}
	f.Handle(api, "GET /maven/{path...}", s.get)
	f.Handle(api, "PUT /maven/{path...}", s.put)
	f.Handle(api, "DELETE /maven/{path...}", s.deleteVersion)
}

// file is stored content.
type file struct {
	blob     storage.Blob
	sums     sums
	modified time.Time
}

func (s *Server) get(w http.ResponseWriter, r *front.Request) error {
	at, err := parsePath(r.PathValue("path"))
	if err != nil {
		// Clients probe for index files, and go on only after a 404.
		return front.Errorf(http.StatusNotFound, "%v", err)
	}
	if at.isMetadata() {
		return s.getMetadata(w, r, at)
	}
	if err := r.Authorize(access.Read, at.repo()); err != nil {
		return err
	}

	// The summary is read first, so that its stamp is never newer than the file.
	about, deployed, err := readSummary(r.Context(), s.Store.Reader, at.repo())
	if err != nil {
		return err
	}

	var found file
	switch covered := s.Mirror.Covers(at.repo().Name); {
	case covered && !deployed:
		found, err = s.fetch(r.Context(), at)
	case covered && about.Latest == "":
		err = store.Errorf(store.ErrNotFound, "%s", s.Mirror.Held(at.repo().Name))
	default:
		found, err = s.find(r.Context(), at)
	}
	if err != nil {
		return err
	}

	if at.changes() {
		found.modified = about.Stamp.Announce(w)
	}
	if at.checksum != "" {
		return found.sums.serve(w, r, at.checksum, found.modified)
	}

	found.sums.announce(w.Header())
	return front.ServeBlob(w, r, s.Store, found.blob, mediaType(at.file), found.modified)
}

func readSummary(ctx context.Context, reader storage.Reader, repo storage.Repo) (about summary, deployed bool, err error) {
	entry, err := reader.Get(ctx, repo, summaryEntry)
	if errors.Is(err, store.ErrNotFound) {
		return about, false, nil
	}
	if err == nil {
		about, err = storage.Decode[summary](entry)
		// Version 0.1.0 stored no stamp.
		about.Stamp = cmp.Or(about.Stamp, front.Stamp(entry.Updated.Unix()))
	}
	return about, true, err
}

// find returns a deployed file. A name with -SNAPSHOT in it stands for the last build.
func (s *Server) find(ctx context.Context, at location) (file, error) {
	entry, err := s.Store.Get(ctx, at.repo(), at.entry())
	if at.changes() {
		var last []build
		last, err = lastBuilds(ctx, s.Store.Reader, at)
		for _, b := range last {
			if b.kind == at.kind {
				entry = b.entry
			}
		}
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return file{}, err
	}
	if len(entry.Blobs) == 0 {
		return file{}, store.Errorf(store.ErrNotFound, "%s is not deployed on this hub; check the coordinates", at.path())
	}
	stored, err := storage.Decode[sums](entry)
	return file{entry.Blobs[0], stored, entry.Updated}, err
}

func mediaType(name string) string {
	switch strings.ToLower(path.Ext(name)) {
	case ".jar", ".war", ".ear":
		return "application/java-archive"
	case ".pom", ".xml":
		return "application/xml"
	case ".module", ".json":
		return "application/json"
	case ".zip", ".aar":
		return "application/zip"
	case ".asc":
		return "application/pgp-signature"
	}
	return "application/octet-stream"
}

// Source lists the artifacts deployed here for a search.
func (s *Server) Source() search.Source {
	describe := func(name string, about summary) search.Item {
		group, artifact, _ := strings.Cut(name, "/")
		return search.Item{
			Version: about.Latest, Description: about.Description, Keywords: []string{group + ":" + artifact},
			Path: "/maven" + location{group: group, artifact: artifact, file: metadataFile}.path(),
		}
	}

	return search.Summary[summary]{Protocol: Protocol, Entry: summaryEntry, Empty: `"latest":""`, Describe: describe}.
		Source(s.Store)
}

// Claims is how a deployed artifact is kept from the upstream.
var Claims = mirror.Claims{
	Protocol:    Protocol,
	Marker:      summaryEntry,
	Versions:    versionPrefix,
	HowToDelete: "with DELETE /maven/GROUP/ARTIFACT/VERSION",
}
