package npm

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/internal/tgz"
	"karapace.org/karapace/store"
)

const (
	maxManifest = 1 << 20
	maxReadme   = 64 << 10
)

// submission is the document that npm puts, to publish or to change a package.
type submission struct {
	Name     name               `json:"name"`
	Revision string             `json:"_rev"`
	Tags     map[string]string  `json:"dist-tags"`
	Versions map[version]object `json:"versions"`
	// Attachments counts only by its presence, since the tarball was split off.
	Attachments map[string]struct{} `json:"_attachments"`
}

// upload is a tarball that has been read and checked, but is not stored yet.
type upload struct {
	blob   *storage.Writer
	hashes hashes
	// manifest is the package.json inside.
	manifest object
}

func (s *Server) put(w http.ResponseWriter, r *front.Request, n name, rest []string) error {
	revision, isRewrite := revisionIn(rest)
	if len(rest) != 0 && (!isRewrite || len(rest) != 2) {
		return unsupported(r)
	}
	if err := s.Store.Admit(r.ContentLength / 4 * 3); err != nil {
		return err
	}
	// Only what cannot be the document is sure to be a tarball.
	if err := s.Store.AdmitTo(r.Context(), n.repo(), (r.ContentLength-maxDocument)/4*3); err != nil {
		return err
	}
	blob, err := s.Store.NewWriter(r.Context(), storage.SHA512)
	if err != nil {
		return err
	}
	defer blob.Discard()
	u := &upload{blob: blob, hashes: newHashes()}
	sub, err := u.readRequest(bufio.NewReaderSize(r.Body, 64<<10))
	switch {
	case err != nil:
		return err
	case sub.Name != n && sub.Versions != nil:
		return store.Errorf(store.ErrInvalid, "the package is called %.220q, but the URL says %s; publish it under its own name", sub.Name, n)
	case u.manifest != nil:
		return s.publish(w, r, sub, u)
	case sub.Versions == nil || len(sub.Attachments) > 0 || !isRewrite && sub.Revision == "":
		return store.Errorf(store.ErrInvalid, "the document lacks versions, or a .tgz in _attachments; send what npm publish sends, or the tarball alone")
	}
	sub.Revision = cmp.Or(revision, sub.Revision)
	return s.rewrite(w, r, sub, isRewrite)
}

// readRequest takes npm's document, or a bare tarball, for which it makes one up.
func (u *upload) readRequest(body *bufio.Reader) (submission, error) {
	if tgz.Starts(body) {
		err := u.readTarball(body)
		delete(u.manifest, "dist")
		return submission{
			Name:     member[name](u.manifest, "name"),
			Versions: map[version]object{member[version](u.manifest, "version"): u.manifest},
		}, err
	}
	document, err := splitAttachment(body, u.readTarball)
	if err != nil {
		return submission{}, err
	}
	return front.ParseJSON[submission](document)
}

func (u *upload) readTarball(r io.Reader) (err error) {
	if u.manifest != nil {
		return store.Errorf(store.ErrInvalid, "the document has several tarballs; publish one version at a time")
	}
	u.manifest, err = manifestIn(io.TeeReader(r, io.MultiWriter(u.blob, u.hashes)))
	return err
}

// manifestIn reads a whole tarball. npm drops the first folder of each path,
// whatever its name, and the last package.json wins.
func manifestIn(tarball io.Reader) (object, error) {
	var data []byte
	err := tgz.Walk(tarball, func(path string, regular bool, content io.Reader) (err error) {
		if _, inner, _ := strings.Cut(path, "/"); inner == "package.json" && regular {
			data, err = tgz.ReadMember(path, content, maxManifest)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if data == nil {
		return nil, store.Errorf(store.ErrInvalid, "the tarball has no package/package.json; make it with npm pack")
	}
	var manifest object
	if data, err = textfile.Decode(data); err == nil {
		err = json.Unmarshal(data, &manifest)
	}
	if err != nil || manifest == nil {
		return nil, store.Errorf(store.ErrInvalid, "the tarball's package.json is not a JSON object; correct it: %.200v", cmp.Or(err, errors.New("it is null")))
	}
	return manifest, nil
}

// check returns the one version of a submission, if everything in it agrees with the tarball.
func (u *upload) check(sub submission) (v version, manifest object, err error) {
	if len(sub.Versions) != 1 {
		return "", nil, store.Errorf(store.ErrInvalid, "the document has %d versions for one tarball; publish one version at a time", len(sub.Versions))
	}
	for key, only := range sub.Versions {
		if v, err = parseVersion(string(key)); err != nil {
			return "", nil, err
		}
		manifest = only
	}
	for where, m := range map[string]object{"the tarball's package.json": u.manifest, "the version's manifest": manifest} {
		statedName, stated := member[name](m, "name"), member[string](m, "version")
		if clean, _ := parseVersion(stated); statedName != sub.Name || clean != v {
			return "", nil, store.Errorf(store.ErrInvalid, "%s is of %.220q %.80q, not of %s@%s; pack and publish it again", where, statedName, stated, sub.Name, v)
		}
	}
	for tag, target := range sub.Tags {
		if err := checkTag(tag); err != nil {
			return "", nil, err
		}
		if clean, _ := parseVersion(target); clean != v {
			return "", nil, store.Errorf(store.ErrInvalid, "the tag %s is not for the version being published; set it with npm dist-tag", tag)
		}
	}
	if len(storage.Encode(manifest))-len(manifest["readme"]) > maxManifest {
		return "", nil, store.Errorf(store.ErrInvalid, "the version's manifest is over the limit of %d MiB; shorten package.json", maxManifest>>20)
	}
	return v, maps.Clone(manifest), u.hashes.check(member[dist](manifest, "dist"))
}

func (s *Server) publish(w http.ResponseWriter, r *front.Request, sub submission, u *upload) error {
	ctx := r.Context()
	v, manifest, err := u.check(sub)
	if err != nil {
		return err
	}
	readme := clip(member[string](manifest, "readme"), maxReadme)
	fresh := release{
		Manifest: manifest, SHA1: u.hashes.hex("sha1"), Deprecated: member[string](manifest, "deprecated"),
		Publisher: r.Caller.Name, Published: time.Now().UTC(),
	}
	for _, key := range []string{"readme", "dist", "deprecated", "_npmUser", "_resolved", "_from"} {
		delete(manifest, key) // The last two are paths on the publisher's machine.
	}
	manifest["version"] = storage.Encode(v)
	// A first look spares storing a tarball that would be refused.
	if err := s.checkVacant(ctx, pkg{Reader: s.Store.Reader, name: sub.Name}, v, u); err != nil {
		return err
	}
	if fresh.tarball, err = u.blob.Commit(ctx, storage.Digest{}); err != nil {
		return err
	}
	var first bool
	err = s.change(ctx, sub.Name, func(e *edit) error {
		first = !e.everPublished()
		if err := e.checkVacant(ctx, v, u); err != nil {
			return err
		}
		for tag := range sub.Tags {
			e.Tags[tag] = v
		}
		if len(sub.Tags) == 0 && v.outranks(e.Tags[latest]) {
			e.Tags[latest] = v
		}
		if err := e.save(ctx, v, fresh); err != nil || cmp.Or(e.Tags[latest], v) != v {
			return err
		}
		return e.tx.Put(ctx, e.name.repo(), storage.Entry{Name: readmeEntry, Document: storage.Encode(readme)})
	})
	if err != nil {
		return err
	}
	r.Changed("published " + string(v))
	if first {
		notify(w, s.Mirror.Taken(r, string(sub.Name)))
	}
	w.Header().Set("Location", r.BaseURL()+"/npm"+sub.Name.tarballPath(v))
	return done(w, http.StatusCreated)
}

// checkVacant also mends the stored tarball of a version that is published again byte for byte.
func (s *Server) checkVacant(ctx context.Context, p pkg, v version, u *upload) error {
	if old, err := p.release(ctx, v); err == nil && old.tarball.Digest.Hex() == u.hashes.hex("sha512") {
		if _, err := u.blob.Commit(ctx, old.tarball.Digest); err != nil {
			return err
		}
	}
	return p.checkVacant(ctx, v, u)
}

func (p pkg) checkVacant(ctx context.Context, v version, u *upload) error {
	if _, err := p.release(ctx, v); err == nil {
		return store.Errorf(store.ErrExists, "%s@%s is already published and cannot be overwritten; raise the version", p.name, v)
	} else if !errors.Is(err, store.ErrNotFound) {
		return err
	}
	digest, wasPublished, err := storage.Load[storage.Digest](ctx, p.Reader, p.name.repo(), gonePrefix+string(v))
	if wasPublished && digest.Hex() != u.hashes.hex("sha512") {
		return store.Errorf(store.ErrExists, "%s@%s was once published with other content, which lock files may still name; raise the version", p.name, v)
	}
	return err
}
