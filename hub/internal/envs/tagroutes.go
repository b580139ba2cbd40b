package envs

import (
	"net/http"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// getTag answers GET and HEAD /tags/NAME@TAG.
func (s *Server) getTag(w http.ResponseWriter, r *front.Request, _ caller) error {
	ctx := r.Context()

	ref, err := tagInPath(r, access.Read)
	if err != nil {
		return err
	}

	tag, found, err := s.readOrFetchTag(ctx, ref)
	if err != nil {
		return err
	}
	if !found {
		return noTag(ref)
	}

	if r.Method == http.MethodGet {
		s.store.NotePull(ctx, tag)
	} else {
		s.store.NoteUse(ctx, tag)
	}
	return front.ServeBytes(w, r, "application/json", time.Time{}, tag.Document)
}

// putTag answers PUT /tags/NAME@TAG. Its conditions and its write are one transaction.
func (s *Server) putTag(w http.ResponseWriter, r *front.Request, c caller) error {
	ctx := r.Context()

	ref, err := tagInPath(r, access.Write)
	if err != nil {
		return err
	}

	// Only a whole registry may bring the odd names that the original allows.
	if _, err := wire.ParseRef(ref.String()); err != nil {
		return err
	}

	data, err := r.ReadBody(wire.MaxEntrySize)
	if err != nil {
		return err
	}
	value, err := parseTag(data)
	if err != nil {
		return err
	}

	r.Changed("set " + ref.String() + " to " + value.EnvID.String())
	err = s.store.Update(ctx, repoNamed(ref.Name), func(tx *storage.Tx) error {
		old, _, err := readTag(ctx, tx.Reader, ref)
		if err != nil {
			return err
		}
		if err := checkConditions(r, old.Document); err != nil {
			return err
		}
		return c.setTag(ctx, tx, ref, value)
	})
	if storage.IsRefusal(err) {
		s.withdrawPush(ctx, c, value.EnvID)
	}
	if err != nil {
		return err
	}

	w.Header().Set("Etag", front.ETag(storage.Encode(value)))
	return acknowledge(w)
}

// deleteTag answers DELETE /tags/NAME@TAG.
func (s *Server) deleteTag(w http.ResponseWriter, r *front.Request, c caller) error {
	ctx := r.Context()

	ref, err := tagInPath(r, access.Delete)
	if err != nil {
		return err
	}

	err = s.store.Update(ctx, repoNamed(ref.Name), func(tx *storage.Tx) error {
		tag, found, err := readTag(ctx, tx.Reader, ref)
		if err != nil {
			return err
		}
		if !found {
			return noTag(ref)
		}

		if err := checkConditions(r, tag.Document); err != nil {
			return err
		}
		return c.removeTag(ctx, tx, tag)
	})
	if err != nil {
		return err
	}
	return acknowledge(w)
}

// tagInPath returns the tag that a request names, if the caller may do the action to it.
func tagInPath(r *front.Request, action access.Action) (wire.Ref, error) {
	ref, err := splitKey(r.PathValue("ref"))
	if err != nil {
		return ref, err
	}
	return ref, r.Authorize(action, repoNamed(ref.Name))
}

// noTag is not store.ErrNotFound, which would ask an anonymous reader to log in.
func noTag(ref wire.Ref) error {
	return front.Errorf(http.StatusNotFound, "the hub has no tag %.200q; check the name", ref)
}

func parseTag(data []byte) (wire.Entry, error) {
	value, err := front.ParseJSON[wire.Entry](data)
	if err != nil {
		return value, err
	}

	if value.EnvID.IsZero() {
		return value, store.Errorf(store.ErrInvalid, `the tag has no "env_id"; send an entry as in /registry`)
	}
	return value, nil
}

// checkConditions applies If-Match and If-None-Match to a document, which is nil if absent.
func checkConditions(r *front.Request, current []byte) error {
	ifMatchFails := r.Header.Get("If-Match") != "" && !listsETag(r.Header.Values("If-Match"), current)

	if ifMatchFails || listsETag(r.Header.Values("If-None-Match"), current) {
		return front.Errorf(http.StatusPreconditionFailed,
			"somebody changed %.200s meanwhile; read it again", r.URL.Path)
	}
	return nil
}

// listsETag takes a weak tag too. A proxy that compresses makes ours weak, but it is still the document's hash.
func listsETag(headers []string, document []byte) bool {
	if document == nil {
		return false
	}

	etag := front.ETag(document)
	for listed := range strings.SplitSeq(strings.Join(headers, ","), ",") {
		listed = strings.TrimPrefix(strings.TrimSpace(listed), "W/")
		if listed == "*" || listed == etag {
			return true
		}
	}
	return false
}
