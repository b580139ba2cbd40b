package tags

import (
	"context"
	"net/http"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Primary is where a replica looks for what it does not have.
type Primary interface {
	// FetchTag copies a tag that is absent here. It does nothing for a repository that is this hub's own.
	FetchTag(context.Context, wire.Ref) error
	SyncBriefly(*front.Request) error
}

// Server answers the routes of tags.
type Server struct {
	store   *storage.Store
	primary Primary
}

// New returns a Server.
func New(s *storage.Store, primary Primary) *Server { return &Server{s, primary} }

// Mount adds the routes.
func (s *Server) Mount(handle func(pattern string, h holdings.Handler)) {
	handle("GET /registry", s.getRegistry)
	handle("PUT /registry", s.putRegistry)
	handle("GET /tags/{ref...}", s.getTag)
	handle("PUT /tags/{ref...}", s.putTag)
	handle("DELETE /tags/{ref...}", s.deleteTag)
	handle("GET /"+wire.HistoryPath, s.getHistory)
}

// getTag answers GET and HEAD /tags/NAME@TAG.
func (s *Server) getTag(w http.ResponseWriter, r *front.Request, _ holdings.Caller) error {
	ctx := r.Context()

	ref, err := tagInPath(r, access.Read)
	if err != nil {
		return err
	}

	tag, found, err := Read(ctx, s.store.Reader, ref)
	if !found && err == nil {
		if err := s.primary.FetchTag(ctx, ref); err != nil {
			return err
		}
		tag, found, err = Read(ctx, s.store.Reader, ref)
	}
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
func (s *Server) putTag(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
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
	value, err := Parse(data)
	if err != nil {
		return err
	}

	r.Changed("set " + ref.String() + " to " + value.EnvID.String())
	err = s.store.Update(ctx, holdings.Repo(ref.Name), func(tx *storage.Tx) error {
		old, _, err := Read(ctx, tx.Reader, ref)
		if err != nil {
			return err
		}
		if err := checkConditions(r, old.Document); err != nil {
			return err
		}
		return Set(ctx, tx, c, ref, value)
	})
	if storage.IsRefusal(err) {
		s.withdrawPush(ctx, c, value.EnvID)
	}
	if err != nil {
		return err
	}

	w.Header().Set("Etag", front.ETag(storage.Encode(value)))
	return holdings.Acknowledge(w)
}

// deleteTag answers DELETE /tags/NAME@TAG.
func (s *Server) deleteTag(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	ctx := r.Context()

	ref, err := tagInPath(r, access.Delete)
	if err != nil {
		return err
	}

	err = s.store.Update(ctx, holdings.Repo(ref.Name), func(tx *storage.Tx) error {
		tag, found, err := Read(ctx, tx.Reader, ref)
		if err != nil {
			return err
		}
		if !found {
			return noTag(ref)
		}

		if err := checkConditions(r, tag.Document); err != nil {
			return err
		}
		return remove(ctx, tx, c, tag)
	})
	if err != nil {
		return err
	}
	return holdings.Acknowledge(w)
}

// tagInPath returns the tag that a request names, if the caller may do the action to it.
func tagInPath(r *front.Request, action access.Action) (wire.Ref, error) {
	ref, err := SplitKey(r.PathValue("ref"))
	if err != nil {
		return ref, err
	}
	return ref, r.Authorize(action, holdings.Repo(ref.Name))
}

// noTag is not store.ErrNotFound, which would ask an anonymous reader to log in.
func noTag(ref wire.Ref) error {
	return front.Errorf(http.StatusNotFound, "the hub has no tag %.200q; check the name", ref)
}

// Parse reads a tag's value.
func Parse(data []byte) (wire.Entry, error) {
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
