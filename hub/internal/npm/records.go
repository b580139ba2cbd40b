package npm

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/Masterminds/semver/v3"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/search"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// The entries of a package. The summary outlives the versions, and so marks the name as ours.
const (
	summaryEntry  = "package"
	readmeEntry   = "readme"
	versionPrefix = "version/"
	// An unpublished version leaves the digest of its tarball under gonePrefix.
	gonePrefix = "unpublished/"
)

const latest = "latest"

// version is safe in a path and in JSON. One published here is a semantic version.
type version string

// looseVersion also takes what upstream packages from before that rule have.
var looseVersion = regexp.MustCompile(`^[0-9v][0-9A-Za-z.+_-]{0,255}$`)

// parseVersion cleans a version as npm does before it publishes.
func parseVersion(text string) (version, error) {
	clean, _, _ := strings.Cut(strings.TrimLeft(strings.TrimSpace(text), "=v"), "+")
	if _, err := semver.StrictNewVersion(clean); err != nil || !looseVersion.MatchString(clean) {
		return "", store.Errorf(store.ErrInvalid, "%.80q is not a semantic version; write one such as 1.2.3", text)
	}
	return version(clean), nil
}

// outranks says which of two published versions is the better "latest": a release, then the higher.
func (v version) outranks(other version) bool {
	a, errA := semver.StrictNewVersion(string(v))
	b, errB := semver.StrictNewVersion(string(other))
	if errA != nil || errB != nil {
		return errA == nil
	}
	if release := a.Prerelease() == ""; release != (b.Prerelease() == "") {
		return release
	}
	return a.GreaterThan(b)
}

// object is a publisher's JSON, whose other members are passed on unread.
type object map[string]json.RawMessage

// member returns the zero value for a member that is missing or of another type.
func member[T any](o object, key string) (value T) {
	_ = json.Unmarshal(o[key], &value)
	return value
}

// summary is a package apart from its versions. Tags is empty once all are unpublished.
type summary struct {
	Tags     map[string]version `json:"tags"`
	Revision int64              `json:"revision"`
	Created  time.Time          `json:"created"`
	Modified time.Time          `json:"modified"`
	Stamp    front.Stamp        `json:"stamp"`
	// These repeat the latest version's, so that a search reads one entry a package.
	Description string   `json:"description"`
	Keywords    []string `json:"keywords"`
	Publisher   string   `json:"publisher"`
}

func (p summary) revision() string { return strconv.FormatInt(p.Revision, 10) + "-0" }

// stamp falls back on the time of the last change, which is all that version 0.1.0 stored.
func (p summary) stamp() front.Stamp { return cmp.Or(p.Stamp, front.Stamp(max(p.Modified.Unix(), 0))) }

// release is one version. Its entry's blob is the tarball, keyed by SHA-512.
type release struct {
	Manifest   object    `json:"manifest"`
	SHA1       string    `json:"sha1"`
	Deprecated string    `json:"deprecated,omitempty"`
	Publisher  string    `json:"publisher"`
	Published  time.Time `json:"published"`

	tarball storage.Blob
}

func releaseOf(entry storage.Entry) (release, error) {
	r, err := storage.Decode[release](entry)
	if err == nil {
		r.tarball = entry.Blobs[0]
	}
	return r, err
}

// served returns the manifest with the members that the registry sets.
func (r release) served(n name, v version, base string) object {
	manifest := maps.Clone(r.Manifest)
	manifest["_id"] = storage.Encode(string(n) + "@" + string(v))
	manifest["dist"] = storage.Encode(dist{base + n.tarballPath(v), integrityOf(r.tarball.Digest), r.SHA1})
	if r.Deprecated != "" {
		manifest["deprecated"] = storage.Encode(r.Deprecated)
	}
	if r.Publisher != "" {
		manifest["_npmUser"] = storage.Encode(struct {
			Name string `json:"name"`
		}{r.Publisher})
	}
	return manifest
}

// pkg reads one package, in a transaction or outside one.
type pkg struct {
	storage.Reader
	name name
	summary
}

func open(ctx context.Context, reader storage.Reader, n name) (pkg, error) {
	about, found, err := storage.Load[summary](ctx, reader, n.repo(), summaryEntry)
	if !found {
		about.Tags = map[string]version{}
	}
	return pkg{reader, n, about}, err
}

func (p pkg) everPublished() bool { return p.Revision > 0 }

func (p pkg) mustExist() error {
	if len(p.Tags) == 0 {
		return store.Errorf(store.ErrNotFound, "the package %s is not published on this hub; check the name", p.name)
	}
	return nil
}

func (p pkg) release(ctx context.Context, v version) (release, error) {
	entry, err := p.Get(ctx, p.name.repo(), versionPrefix+string(v))
	if errors.Is(err, store.ErrNotFound) {
		return release{}, noVersion(p.name, string(v))
	}
	if err != nil {
		return release{}, err
	}
	return releaseOf(entry)
}

func noVersion(n name, wanted string) error {
	return store.Errorf(store.ErrNotFound, "%s has no version %.80q; see npm view %s versions", n, wanted, n)
}

func (p pkg) releases(ctx context.Context) (map[version]release, error) {
	entries, err := p.List(ctx, p.name.repo(), storage.Range{Prefix: versionPrefix})
	all := make(map[version]release, len(entries))
	for i := 0; i < len(entries) && err == nil; i++ {
		all[version(strings.TrimPrefix(entries[i].Name, versionPrefix))], err = releaseOf(entries[i])
	}
	return all, err
}

// edit is a package inside its transaction.
type edit struct {
	pkg
	tx *storage.Tx
}

// change runs apply, and then brings the summary up to date.
func (s *Server) change(ctx context.Context, n name, apply func(*edit) error) error {
	return s.Store.Update(ctx, n.repo(), func(tx *storage.Tx) error {
		p, err := open(ctx, tx.Reader, n)
		if err != nil {
			return err
		}
		e, before := &edit{p, tx}, maps.Clone(p.Tags)
		if err := apply(e); err != nil {
			return err
		}
		if len(e.Tags) > max(maxTags, len(before)) {
			return store.Errorf(store.ErrInvalid, "%s is at the limit of %d tags; remove some", n, maxTags)
		}
		if err := e.describe(ctx); err != nil {
			return err
		}
		if err := e.noteTags(ctx, before); err != nil {
			return err
		}

		e.Stamp = e.stamp().Next()
		e.Modified = time.Now().UTC()
		if !e.everPublished() {
			e.Created = e.Modified
		}
		e.Revision++
		return tx.Put(ctx, n.repo(), storage.Entry{Name: summaryEntry, Document: storage.Encode(e.summary)})
	})
}

// noteTags enters each tag that has changed in the history, and fails if one of them is immutable.
func (e *edit) noteTags(ctx context.Context, before map[string]version) error {
	all := maps.Clone(before)
	maps.Copy(all, e.Tags)

	for tag := range all {
		if err := e.tx.NoteTag(ctx, e.name.repo(), tag, string(before[tag]), string(e.Tags[tag])); err != nil {
			return err
		}
	}
	return nil
}

// describe makes sure of a "latest" tag, and copies what a search shows from its version.
func (e *edit) describe(ctx context.Context) error {
	if e.Tags[latest] == "" {
		all, err := e.releases(ctx)
		if err != nil {
			return err
		}
		if len(all) == 0 {
			e.Description, e.Keywords, e.Publisher = "", nil, ""
			return e.tx.Delete(ctx, e.name.repo(), readmeEntry)
		}
		for v := range all {
			if v.outranks(e.Tags[latest]) {
				e.Tags[latest] = v
			}
		}
	}
	r, err := e.release(ctx, e.Tags[latest])
	e.Description, e.Publisher = search.Clip(member[string](r.Manifest, "description")), r.Publisher
	e.Keywords = strings.Fields(search.Clip(member[[]string](r.Manifest, "keywords")...))
	return err
}

func clip(text string, limit int) string {
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}

func (e *edit) save(ctx context.Context, v version, r release) error {
	return e.tx.Put(ctx, e.name.repo(), storage.Entry{Name: versionPrefix + string(v), Document: storage.Encode(r), Blobs: []storage.Blob{r.tarball}})
}

func (e *edit) remove(ctx context.Context, v version, r release) error {
	maps.DeleteFunc(e.Tags, func(_ string, tagged version) bool { return tagged == v })
	return errors.Join(
		e.tx.Delete(ctx, e.name.repo(), versionPrefix+string(v)),
		e.tx.Put(ctx, e.name.repo(), storage.Entry{Name: gonePrefix + string(v), Document: storage.Encode(r.tarball.Digest)}))
}
