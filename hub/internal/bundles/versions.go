package bundles

import (
	"context"
	"io"
	"net/http"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/search"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/cnab"
	"karapace.org/karapace/store"
)

// The entries of a repository. The summary repeats the latest version's document.
const (
	versionPrefix = "version/"
	summaryEntry  = "bundle"
)

// version is an entry whose blobs are the descriptor and, if it is thick, the archive.
type version struct {
	Version     cnab.Version `json:"version"`
	Description string       `json:"description"`
	Keywords    string       `json:"keywords"`
	Signed      bool         `json:"signed"`

	blobs  []storage.Blob
	stored time.Time
}

func (v version) mediaType(blob int) string {
	switch {
	case blob > 0:
		return "application/gzip"
	case v.Signed:
		return `multipart/signed; value="application/json"`
	}
	return "application/json"
}

type versions map[cnab.Version]version

func versionsOf(ctx context.Context, reader storage.Reader, repo storage.Repo) (versions, error) {
	entries, err := reader.List(ctx, repo, storage.Range{Prefix: versionPrefix})
	all := versions{}
	for i := 0; i < len(entries) && err == nil; i++ {
		var v version
		v, err = storage.Decode[version](entries[i])
		v.blobs, v.stored = entries[i].Blobs, entries[i].Updated
		all[v.Version] = v
	}
	return all, err
}

func (all versions) refs() cnab.Refs {
	refs := cnab.Refs{Tags: map[cnab.Version]string{}, Archives: map[cnab.Version]string{}}
	for name, v := range all {
		if refs.Tags[name] = v.blobs[0].Digest.Hex(); len(v.blobs) > 1 {
			refs.Archives[name] = v.blobs[1].Digest.Hex()
		}
	}
	return refs
}

func summarize(ctx context.Context, tx *storage.Tx, repo storage.Repo) error {
	all, err := versionsOf(ctx, tx.Reader, repo)
	if err != nil {
		return err
	}
	if len(all) == 0 {
		return tx.Delete(ctx, repo, summaryEntry)
	}
	return tx.Put(ctx, repo, storage.Entry{Name: summaryEntry, Document: storage.Encode(all[all.refs().Latest()])})
}

// adds reports whether a bundle is new to a repository, and refuses one that would overwrite.
func adds(ctx context.Context, reader storage.Reader, b cnab.Bundle) (bool, error) {
	all, err := versionsOf(ctx, reader, repoOf(b.Name))
	if err != nil {
		return false, err
	}
	refs := all.refs()
	return refs.Add(b)
}

func (s *Server) upload(r *front.Request, repo storage.Repo) (status int, err error) {
	ctx := r.Context()
	if err := s.store.AdmitTo(ctx, repo, r.ContentLength); err != nil {
		return 0, err
	}
	w, err := s.store.NewWriter(ctx, storage.SHA256)
	if err != nil {
		return 0, err
	}
	defer w.Discard()
	b, err := cnab.Read(io.TeeReader(r.Body, w))
	if err != nil {
		return 0, err
	}
	signer, err := s.admit(b, repo)
	if err != nil {
		return 0, err
	}
	// A first look spares storing a bundle that would be refused.
	if _, err := adds(ctx, s.store.Reader, b); err != nil {
		return 0, err
	}
	blobs := make([]storage.Blob, 1, 2)
	if blobs[0], err = s.store.PutBytes(ctx, storage.SHA256, b.Descriptor); err != nil {
		return 0, err
	}
	if b.ArchiveDigest != "" {
		archive, err := w.Commit(ctx, storage.Digest{})
		if err != nil {
			return 0, err
		}
		blobs = append(blobs, archive)
	}
	status = http.StatusOK
	err = s.store.Update(ctx, repo, func(tx *storage.Tx) error {
		if isNew, err := adds(ctx, tx.Reader, b); err != nil || !isNew {
			return err
		}
		status = http.StatusCreated
		r.Changed("published " + string(b.Version) + signer)
		document := version{Version: b.Version, Description: search.Clip(b.Description), Keywords: search.Clip(b.Keywords...), Signed: b.Signed}
		if err := tx.Put(ctx, repo, storage.Entry{Name: versionPrefix + string(b.Version), Document: storage.Encode(document), Blobs: blobs}); err != nil {
			return err
		}
		return summarize(ctx, tx, repo)
	})
	return status, err
}

// admit applies the operator's rules, and returns a note of the signer for the audit log.
func (s *Server) admit(b cnab.Bundle, repo storage.Repo) (string, error) {
	kind := cnab.CanUploadThin
	if b.ArchiveDigest != "" {
		kind = cnab.CanUploadThick
	}
	switch {
	case !s.enabled(kind):
		return "", front.Errorf(http.StatusForbidden, "%s is disabled on this hub; push the bundle in its other form", kind)
	case repoOf(b.Name) != repo:
		return "", store.Errorf(store.ErrInvalid, "the bundle is called %s, but the URL says %s; upload it under its own name", b.Name, repo.Name)
	case s.keyring.IsEmpty() || !b.Signed && s.config.AllowUnsigned:
		return "", nil
	}
	signer, err := s.keyring.Verify(b)
	if err != nil {
		return "", front.Errorf(http.StatusBadRequest, "%v; sign it with gpg --clearsign and a key that the hub's operator has put in cnab.keyring", err)
	}
	return ", signed by " + signer, nil
}
