package oci

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// maxChunks is the limit on the requests of one upload.
const maxChunks = 10_000

// session is an upload. Each chunk is stored as a blob, so any hub can go on with
// it, and the usual upload of one chunk is in place already when it is finished.
type session struct {
	Owner     string            `json:"owner"`
	Algorithm storage.Algorithm `json:"algorithm"`

	id     string
	chunks []storage.Blob
}

func (u session) entry() storage.Entry {
	return storage.Entry{Name: uploadPrefix + u.id, Life: storage.Part, Document: storage.Encode(u), Blobs: u.chunks}
}

func (u session) describe(w http.ResponseWriter, c call) {
	w.Header().Set("Location", "/v2/"+c.repo.Name+"/blobs/uploads/"+u.id)
	w.Header().Set("Docker-Upload-Uuid", u.id)
	w.Header().Set("Range", fmt.Sprintf("0-%d", max(storage.TotalSize(u.chunks)-1, 0)))
}

func readSession(r storage.Reader, c call) (session, error) {
	entry, err := r.Get(c.Context(), c.repo, uploadPrefix+c.argument)
	var u session
	if err == nil {
		u, err = storage.Decode[session](entry)
	}
	if errors.Is(err, store.ErrNotFound) || err == nil && u.Owner != c.Caller.Name {
		err = store.Errorf(store.ErrNotFound, "you have no such upload; start it again")
	}
	u.id, u.chunks = c.argument, entry.Blobs
	return u, err
}

func (s *Server) startUpload(w http.ResponseWriter, c call) error {
	if !strings.HasSuffix(strings.TrimSuffix(c.URL.Path, "/"), "/blobs/uploads") {
		return front.Errorf(http.StatusMethodNotAllowed, "an upload starts with POST /v2/NAME/blobs/uploads/").WithCode("UNSUPPORTED")
	}
	query := c.URL.Query()
	if query.Has("mount") {
		if blob, found, err := s.findMountable(c, query.Get("mount"), query.Get("from")); err != nil {
			return err
		} else if found {
			return s.created(w, c, blob, "")
		}
	}
	if query.Has("digest") {
		return s.complete(w, c, session{})
	}
	u := session{Owner: c.Caller.Name, Algorithm: storage.SHA256, id: strings.ToLower(rand.Text())}
	if algorithm := storage.Algorithm(query.Get("digest-algorithm")); algorithm == storage.SHA512 || algorithm == storage.BLAKE3 {
		u.Algorithm = algorithm
	}
	u.describe(w, c)
	return answer(w, http.StatusAccepted, s.store.Set(c.Context(), c.repo, u.entry()))
}

// findMountable looks only where the caller may read.
func (s *Server) findMountable(c call, text, from string) (storage.Blob, bool, error) {
	digest, err := parseDigest(text)
	if err != nil {
		return storage.Blob{}, false, err
	}
	return s.findElsewhere(c.Context(), digest, func(repo storage.Repo) bool { return (from == "" || from == repo.Name) && c.May(access.Read, repo) })
}

func (s *Server) findElsewhere(ctx context.Context, digest storage.Digest, fits func(storage.Repo) bool) (storage.Blob, bool, error) {
	entries, err := s.store.Across(ctx, storage.Images, blobName(digest))
	for _, entry := range entries {
		if fits(entry.Repo) {
			return entry.Blobs[0], s.store.Has(ctx, entry.Blobs[0]), nil
		}
	}
	return storage.Blob{}, false, err
}

func (s *Server) getUpload(w http.ResponseWriter, c call) error {
	u, err := readSession(s.store.Reader, c)
	if err == nil {
		u.describe(w, c)
	}
	return answer(w, http.StatusNoContent, err)
}

func (s *Server) cancelUpload(w http.ResponseWriter, c call) error {
	u, err := readSession(s.store.Reader, c)
	if err != nil {
		return err
	}
	return answer(w, http.StatusNoContent, s.remove(c.Context(), c.repo, u.entry().Name))
}

func outOfOrder(w http.ResponseWriter, c call, u session) error {
	u.describe(w, c)
	return front.Errorf(http.StatusRequestedRangeNotSatisfiable, "the hub holds %d bytes of this upload; send the next chunk from there", storage.TotalSize(u.chunks)).
		WithCode("BLOB_UPLOAD_INVALID")
}

// admitChunk checks a chunk's place and size before any of it is read.
// The digest is the whole blob's, and zero until the last request.
func (s *Server) admitChunk(w http.ResponseWriter, c call, u session, digest storage.Digest) error {
	held := storage.TotalSize(u.chunks)
	if span := strings.TrimLeft(c.Header.Get("Content-Range"), "bytes= "); span != "" {
		first, rest, _ := strings.Cut(span, "-")
		last, _, _ := strings.Cut(rest, "/")
		if first != strconv.FormatInt(held, 10) || c.ContentLength > 0 && last != strconv.FormatInt(held+c.ContentLength-1, 10) {
			return outOfOrder(w, c, u)
		}
	}
	if c.Method == http.MethodPatch && len(u.chunks) >= maxChunks {
		return front.Errorf(http.StatusRequestEntityTooLarge, "an upload has at most %d chunks; send larger ones", maxChunks)
	}

	size := max(c.ContentLength, 0)
	if err := s.store.Admit(held + size); err != nil {
		return err
	}
	return s.store.AdmitBlob(c.Context(), c.repo, storage.Blob{Digest: digest, Size: size})
}

func (s *Server) patchUpload(w http.ResponseWriter, c call) error {
	u, err := readSession(s.store.Reader, c)
	if err == nil {
		err = s.admitChunk(w, c, u, storage.Digest{})
	}
	if err != nil {
		return err
	}
	chunk, err := s.store.Put(c.Context(), u.Algorithm, storage.Digest{}, c.Body)
	if err != nil {
		return err
	}
	return answer(w, http.StatusAccepted, s.store.Update(c.Context(), c.repo, func(tx *storage.Tx) error {
		now, err := readSession(tx.Reader, c)
		if err != nil {
			return err
		}
		if len(now.chunks) != len(u.chunks) {
			return outOfOrder(w, c, now)
		}
		u.chunks = append(u.chunks, chunk)
		u.describe(w, c)
		return tx.Put(c.Context(), c.repo, u.entry())
	}))
}

func (s *Server) finishUpload(w http.ResponseWriter, c call) error {
	u, err := readSession(s.store.Reader, c)
	if err != nil {
		return err
	}
	return s.complete(w, c, u)
}

func (s *Server) complete(w http.ResponseWriter, c call, u session) error {
	digest, err := parseDigest(c.URL.Query().Get("digest"))
	if err == nil {
		err = s.admitChunk(w, c, u, digest)
	}
	if err != nil {
		return err
	}
	if c.ContentLength == 0 && len(u.chunks) == 1 && u.chunks[0].Digest == digest {
		return s.created(w, c, u.chunks[0], u.id)
	}
	whole, err := s.store.Join(c.Context(), digest.Algorithm(), u.chunks, nil)
	if err != nil {
		return err
	}
	defer whole.Discard()
	if _, err := whole.ReadFrom(c.Body); err != nil {
		return err
	}
	blob, err := whole.Commit(c.Context(), digest)
	if err != nil {
		return err
	}
	return s.created(w, c, blob, u.id)
}

// created enters a blob in the repository, and ends the upload with an id if there was one.
func (s *Server) created(w http.ResponseWriter, c call, blob storage.Blob, id string) error {
	w.Header().Set("Location", "/v2/"+c.repo.Name+"/blobs/"+blob.Digest.String())
	w.Header().Set(digestHeader, blob.Digest.String())
	c.Changed("added " + blob.Digest.String())
	return answer(w, http.StatusCreated, s.store.Update(c.Context(), c.repo, func(tx *storage.Tx) error {
		if err := tx.Put(c.Context(), c.repo, blobEntry(blob)); err != nil {
			return err
		}
		return tx.Delete(c.Context(), c.repo, uploadPrefix+id)
	}))
}
