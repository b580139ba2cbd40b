package maven

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

func (s *Server) put(w http.ResponseWriter, r *front.Request) error {
	at, err := parsePath(r.PathValue("path"))
	if err != nil {
		return err
	}
	status := http.StatusCreated
	if at.isMetadata() {
		err = s.putMetadata(r, at)
	} else if err = r.Authorize(access.Write, at.repo()); err == nil && at.checksum != "" {
		err = s.putChecksum(r, at)
	} else if err == nil {
		status, err = s.putFile(w, r, at)
	}
	if err != nil {
		return err
	}
	w.Header().Set("Location", r.BaseURL()+r.URL.EscapedPath())
	w.WriteHeader(status)
	return nil
}

// putChecksum stores nothing. It tells a client whether its file arrived whole.
func (s *Server) putChecksum(r *front.Request, at location) error {
	stated, err := r.ReadBody(maxChecksumFile)
	if err != nil {
		return err
	}
	found, err := s.find(r.Context(), at)
	if err == nil && !found.sums.agrees(at.checksum, stated) {
		return store.Errorf(store.ErrInvalid, "the %s of the deployed %s is %s, not what was sent; check the file", at.checksum, at.file, found.sums[at.checksum])
	}
	return err
}

func (s *Server) putFile(w http.ResponseWriter, r *front.Request, at location) (status int, err error) {
	ctx := r.Context()
	if err := s.admit(r, at); err != nil {
		return 0, err
	}
	var body io.Reader = r.Body
	var description string
	if at.kind == (kind{extension: "pom"}) {
		data, err := r.ReadBody(maxXML)
		if err != nil {
			return 0, err
		}
		if description, err = checkPOM(data, at); err != nil {
			return 0, err
		}
		body = bytes.NewReader(data)
	}
	var repeated, deployedBefore bool
	blob, received, err := s.receive(ctx, body, func(received sums) error {
		for _, name := range algorithms {
			if stated := r.Header.Get("X-Checksum-" + string(name)); stated != "" && !received.agrees(name, []byte(stated)) {
				return store.Errorf(store.ErrInvalid, "%s does not match its X-Checksum-%s header; send it again", at.file, name)
			}
		}
		// A first look spares storing a file that would be refused.
		_, err := isRepeat(ctx, s.Store.Reader, at, received)
		return err
	})
	if err != nil {
		return 0, err
	}
	err = s.Store.Update(ctx, at.repo(), func(tx *storage.Tx) (err error) {
		if repeated, err = isRepeat(ctx, tx.Reader, at, received); err != nil || repeated {
			return err
		}
		var about summary
		about, deployedBefore, err = readSummary(ctx, tx.Reader, at.repo())
		if err != nil {
			return err
		}
		if about.Latest == "" || byVersion(at.version, about.Latest) >= 0 {
			about.Latest, about.Description = at.version, cmp.Or(description, about.Description)
		}
		about.Stamp = about.Stamp.Next()
		return errors.Join(
			tx.Put(ctx, at.repo(), storage.Entry{Name: at.entry(), Document: storage.Encode(received), Blobs: []storage.Blob{blob}}),
			tx.Put(ctx, at.repo(), storage.Entry{Name: versionPrefix + at.version, Document: []byte("{}")}),
			tx.Put(ctx, at.repo(), storage.Entry{Name: summaryEntry, Document: storage.Encode(about)}))
	})
	if repeated || err != nil {
		return http.StatusOK, err
	}

	if !deployedBefore {
		warn(w, s.Mirror.Taken(r, at.repo().Name))
	}
	return http.StatusCreated, nil
}

// admit refuses a file by its stated size. One that is there already may be a repeat, which no quota forbids.
func (s *Server) admit(r *front.Request, at location) error {
	if _, err := s.Store.Get(r.Context(), at.repo(), at.entry()); err == nil {
		return cmp.Or(s.Store.Admit(r.ContentLength), s.Store.AdmitTo(r.Context(), at.repo(), 0))
	}
	return s.Store.AdmitTo(r.Context(), at.repo(), r.ContentLength)
}

// warn uses HTTP's own header, since Maven's protocol has no place for a warning.
func warn(w http.ResponseWriter, text string) {
	if text != "" {
		w.Header().Set("Warning", "299 - "+strconv.Quote(text))
	}
}

// receive stores a file, if accept has no objection once all of it is read.
func (s *Server) receive(ctx context.Context, body io.Reader, accept func(sums) error) (storage.Blob, sums, error) {
	h := newHasher()
	blob, err := s.Store.Write(ctx, storage.SHA256, storage.Digest{}, func(w *storage.Writer) error {
		if _, err := w.ReadFrom(io.TeeReader(body, h)); err != nil {
			return err
		}
		return accept(h.sums())
	})
	return blob, h.sums(), err
}

// isRepeat refuses to overwrite. The same bytes pass, so that a deploy that broke off can be run again.
func isRepeat(ctx context.Context, reader storage.Reader, at location, received sums) (bool, error) {
	old, err := reader.Get(ctx, at.repo(), at.entry())
	switch {
	case at.changes() || errors.Is(err, store.ErrNotFound):
		return false, nil
	case err != nil:
		return false, err
	case old.Blobs[0].Digest.Hex() == received["sha256"]:
		return true, nil
	case at.stamp != "":
		return false, store.Errorf(store.ErrExists, "another deploy has just taken the build %s-%d; deploy again", at.stamp, at.number)
	}
	return false, store.Errorf(store.ErrExists, "%s is released and cannot be overwritten; raise the version, or deploy a SNAPSHOT", at.file)
}

// deleteVersion takes the path of a version's folder.
func (s *Server) deleteVersion(w http.ResponseWriter, r *front.Request) error {
	ctx := r.Context()
	folders := strings.Split(strings.TrimSuffix(r.PathValue("path"), "/"), "/")
	at, err := parsePath(strings.Join(folders[:len(folders)-1], "/") + "/" + metadataFile)
	if err != nil {
		return err
	}
	at.version = folders[len(folders)-1]
	if err := r.Authorize(access.Delete, at.repo()); err != nil {
		return err
	}
	var emptied bool
	err = s.Store.Update(ctx, at.repo(), func(tx *storage.Tx) error {
		files, err := tx.List(ctx, at.repo(), storage.Range{Prefix: at.folder()})
		if err == nil && len(files) == 0 {
			return store.Errorf(store.ErrNotFound, "%.200q is not a deployed version; delete GROUP/ARTIFACT/VERSION", r.PathValue("path"))
		}
		for _, entry := range append(files, storage.Entry{Name: versionPrefix + at.version}) {
			err = errors.Join(err, tx.Delete(ctx, at.repo(), entry.Name))
		}
		if err != nil {
			return err
		}
		left, err := listVersions(ctx, tx.Reader, at)
		if err != nil {
			return err
		}
		about, _, err := readSummary(ctx, tx.Reader, at.repo())
		if err != nil {
			return err
		}
		about.Latest, about.Stamp = "", about.Stamp.Next()
		emptied = left == nil
		if left != nil {
			about.Latest = left.Latest
		} else if err := tx.Delete(ctx, at.repo(), pluginEntry(at.group)); err != nil {
			return err
		}
		return tx.Put(ctx, at.repo(), storage.Entry{Name: summaryEntry, Document: storage.Encode(about)})
	})
	if err != nil {
		return err
	}

	if emptied && s.Mirror.Covers(at.repo().Name) {
		warn(w, s.Mirror.Held(at.repo().Name))
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
