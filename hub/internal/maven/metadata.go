package maven

import (
	"context"
	"encoding/xml"
	"net/http"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// metadata is maven-metadata.xml: of a group, an artifact or a snapshot.
type metadata struct {
	XMLName    xml.Name    `xml:"metadata"`
	Group      string      `xml:"groupId,omitempty"`
	Artifact   string      `xml:"artifactId,omitempty"`
	Version    string      `xml:"version,omitempty"`
	Versioning *versioning `xml:"versioning"`
	Plugins    *plugins    `xml:"plugins"`
}

type versioning struct {
	Latest      string       `xml:"latest,omitempty"`
	Release     string       `xml:"release,omitempty"`
	Snapshot    *lastBuild   `xml:"snapshot"`
	Versions    *versionList `xml:"versions"`
	LastUpdated string       `xml:"lastUpdated"`
	Builds      *buildList   `xml:"snapshotVersions"`
}

type versionList struct {
	Versions []string `xml:"version"`
}

type plugins struct {
	Plugins []plugin `xml:"plugin"`
}

type plugin struct {
	Name     string `xml:"name,omitempty" json:"name"`
	Prefix   string `xml:"prefix" json:"prefix"`
	Artifact string `xml:"artifactId" json:"artifact"`
}

func pluginEntry(group string) string { return pluginPrefix + group + "/" }

func timestamp(t time.Time) string { return t.UTC().Format("20060102150405") }

// authorizeMetadata lets in those who may use the folder as an artifact, or else as a group.
func authorizeMetadata(r *front.Request, action access.Action, at location) error {
	if group := repoOf(at.asGroup(), ""); at.version == "" && !r.May(action, at.repo()) && r.May(action, group) {
		return r.Authorize(action, group)
	}
	return r.Authorize(action, at.repo())
}

func (s *Server) getMetadata(w http.ResponseWriter, r *front.Request, at location) error {
	if err := authorizeMetadata(r, access.Read, at); err != nil {
		return err
	}
	if at.checksum != "" {
		if sent, ok := s.served.take(r, at); ok {
			return sent.serve(w, r, at.checksum, front.Stamp(0).Announce(w))
		}
	}

	data, stamp, err := s.metadataOf(r, at)
	if err != nil {
		return err
	}

	current, modified := sumsOf(data), stamp.Announce(w)
	if at.checksum != "" {
		return current.serve(w, r, at.checksum, modified)
	}

	s.served.note(r, at, current)
	current.announce(w.Header())
	return front.ServeBytes(w, r, "application/xml", modified, data)
}

// metadataOf returns the hub's own metadata, or else the upstream's. Only an
// artifact that was deployed here has a stamp.
func (s *Server) metadataOf(r *front.Request, at location) ([]byte, front.Stamp, error) {
	ctx := r.Context()

	// The summary is read first, so that its stamp is never newer than the document.
	about, deployed, err := readSummary(ctx, s.Store.Reader, at.repo())
	if err != nil {
		return nil, 0, err
	}

	document, err := s.ownMetadata(r, at)
	if err != nil {
		return nil, 0, err
	}
	if document.Plugins != nil {
		about.Stamp = 0 // The list of plugins changes with other artifacts.
	}
	if document.Versioning != nil || document.Plugins != nil {
		data, err := xml.MarshalIndent(document, "", "  ")
		return []byte(xml.Header + string(data) + "\n"), about.Stamp, err
	}

	covered := s.Mirror.Covers(at.repo().Name) && (at.version != "" || s.Mirror.Covers(repoOf(at.asGroup(), "").Name))
	if covered && deployed && about.Latest == "" && r.May(access.Read, at.repo()) {
		return nil, 0, store.Errorf(store.ErrNotFound, "%s", s.Mirror.Held(at.repo().Name))
	}
	if !covered || deployed {
		return nil, 0, store.Errorf(store.ErrNotFound, "nothing is deployed for %s; check the coordinates", at.path())
	}

	found, err := s.fetch(ctx, at)
	if err != nil {
		return nil, 0, err
	}
	data, err := s.Store.ReadAll(ctx, found.blob)
	return data, 0, err
}

// ownMetadata works the document out from what was deployed here.
func (s *Server) ownMetadata(r *front.Request, at location) (document metadata, err error) {
	if at.version != "" {
		document.Versioning, err = listBuilds(r.Context(), s.Store.Reader, at)
	} else {
		document.Plugins, err = s.listPlugins(r, at.asGroup())
		if err == nil && r.May(access.Read, at.repo()) {
			document.Versioning, err = listVersions(r.Context(), s.Store.Reader, at)
		}
	}

	if document.Versioning != nil {
		document.Group, document.Artifact, document.Version = at.group, at.artifact, at.version
	}
	return document, err
}

// listVersions returns nil for an artifact without versions.
func listVersions(ctx context.Context, reader storage.Reader, at location) (*versioning, error) {
	entries, err := reader.List(ctx, at.repo(), storage.Range{Prefix: versionPrefix})
	if err != nil || len(entries) == 0 {
		return nil, err
	}
	v := &versioning{Versions: &versionList{}}
	for _, entry := range entries {
		v.Versions.Versions = append(v.Versions.Versions, strings.TrimPrefix(entry.Name, versionPrefix))
		v.LastUpdated = max(v.LastUpdated, timestamp(entry.Updated))
	}
	slices.SortFunc(v.Versions.Versions, byVersion)
	for _, version := range v.Versions.Versions {
		if v.Latest = version; !strings.HasSuffix(version, snapshot) {
			v.Release = version
		}
	}
	return v, nil
}

// listPlugins returns nil for a group without plugins that the caller may read.
func (s *Server) listPlugins(r *front.Request, group string) (*plugins, error) {
	entries, err := s.Store.Across(r.Context(), Protocol, pluginEntry(group))
	entries = slices.DeleteFunc(entries, func(e storage.Entry) bool { return !r.May(access.Read, e.Repo) })
	if err != nil || len(entries) == 0 {
		return nil, err
	}
	all, err := storage.DecodeAll[plugin](entries, nil)
	return &plugins{all}, err
}

// putMetadata keeps only the prefixes of deployed plugins, which no path shows.
func (s *Server) putMetadata(r *front.Request, at location) error {
	if err := authorizeMetadata(r, access.Write, at); err != nil {
		return err
	}
	data, err := r.ReadBody(maxXML)
	if err != nil || at.checksum != "" {
		return err
	}
	document, err := parseXML[metadata](data)
	if err != nil {
		return store.Errorf(store.ErrInvalid, "%s is not valid; correct it: %.200v", metadataFile, err)
	}
	if document.Plugins == nil || at.version != "" {
		return nil
	}
	for _, p := range document.Plugins.Plugins {
		repo := repoOf(at.asGroup(), p.Artifact)
		about, _, err := readSummary(r.Context(), s.Store.Reader, repo)
		if err == nil && about.Latest != "" && r.May(access.Write, repo) {
			err = s.Store.Set(r.Context(), repo, storage.Entry{Name: pluginEntry(at.asGroup()), Document: storage.Encode(p)})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
