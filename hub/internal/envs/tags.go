package envs

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

const (
	// maxTagSize is the limit on one registry entry.
	maxTagSize = 4 << 10
	// maxPast is how many former values of a tag are remembered.
	maxPast = 256
)

// splitKey takes any text that the original takes as a tag, unlike wire.ParseRef.
func splitKey(key string) (wire.Ref, error) {
	name, tag, tagged := strings.Cut(key, "@")
	if !tagged {
		tag = "latest"
	}
	if name == "" {
		return wire.Ref{}, store.Errorf(store.ErrInvalid, "the tag %.80q has no name; write NAME@TAG", key)
	}
	return wire.Ref{Name: name, Tag: tag}, nil
}

func refOf(tag storage.Entry) wire.Ref {
	return wire.Ref{Name: tag.Repo.Name, Tag: strings.TrimPrefix(tag.Name, storage.TagPrefix)}
}

// readTag returns the zero entry for a tag that does not exist.
func readTag(ctx context.Context, r storage.Reader, ref wire.Ref) (storage.Entry, error) {
	entry, err := r.Get(ctx, repoNamed(ref.Name), storage.TagPrefix+ref.Tag)
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return entry, err
}

// past is the fingerprints of a tag's former values. A client that uploads one
// of them in a whole registry is stale, whatever its clock says.
type past []string

func readPast(ctx context.Context, r storage.Reader, ref wire.Ref) (past, error) {
	entry, err := r.Get(ctx, repoNamed(ref.Name), "past/"+ref.Tag)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return storage.Decode[past](entry)
}

func retire(ctx context.Context, tx *storage.Tx, ref wire.Ref) error {
	old, err := readTag(ctx, tx.Reader, ref)
	if err != nil || old.Name == "" {
		return err
	}
	values, err := readPast(ctx, tx.Reader, ref)
	if err != nil {
		return err
	}
	values = append(values[max(0, len(values)-maxPast):], front.ETag(old.Document))
	return tx.Put(ctx, old.Repo, storage.Entry{Name: "past/" + ref.Tag, Life: storage.Part, Document: storage.Encode(values)})
}

func tagEntry(ref wire.Ref, entry wire.Entry) storage.Entry {
	return storage.Entry{Name: storage.TagPrefix + ref.Tag, Life: storage.Tag, Document: storage.Encode(entry), Needs: []string{entryName(wire.Metadata, entry.EnvID)}}
}

// setTag enters an environment in the tag's repository and points the tag at it.
func (c caller) setTag(ctx context.Context, tx *storage.Tx, ref wire.Ref, entry wire.Entry) error {
	repo, tag := repoNamed(ref.Name), tagEntry(ref, entry)
	if err := c.may(access.Write, repo); err != nil {
		return err
	}
	if len(tag.Document) > maxTagSize {
		return front.Errorf(http.StatusRequestEntityTooLarge, "the entry of %.80q is over the limit of %d bytes; shorten it", ref, maxTagSize)
	}
	all, err := holdings(ctx, tx.Reader, tag.Needs[0])
	if err != nil {
		return err
	}
	// Copies can differ in their snapshots, so what the caller just pushed comes first.
	chosen := -1
	for _, fits := range []func(storage.Repo) bool{func(r storage.Repo) bool { return r == c.pool }, func(r storage.Repo) bool { return r == repo }, c.reads} {
		if chosen < 0 {
			chosen = slices.IndexFunc(all, func(h holding) bool { return fits(h.Repo) })
		}
	}
	if chosen < 0 {
		return store.Errorf(store.ErrInvalid, "%.80q points at the environment %s, which is not on the hub; push it first", ref, entry.EnvID)
	}
	if env := all[chosen]; env.Repo != repo {
		parts, err := c.gather(ctx, tx.Reader, env)
		if err == nil {
			err = c.place(ctx, tx, parts, repo)
		}
		if err == nil {
			err = tx.Delete(ctx, c.pool, env.Name)
		}
		if err != nil {
			return err
		}
	}
	if err := retire(ctx, tx, ref); err != nil {
		return err
	}
	return tx.Put(ctx, repo, tag)
}

// removeTag also takes the environment out of the repository with its last tag.
func (c caller) removeTag(ctx context.Context, tx *storage.Tx, tag storage.Entry) error {
	if err := c.may(access.Delete, tag.Repo); err != nil {
		return err
	}
	if err := retire(ctx, tx, refOf(tag)); err != nil {
		return err
	}
	if err := tx.Delete(ctx, tag.Repo, tag.Name); err != nil {
		return err
	}
	others, err := tx.TagsOf(ctx, tag.Repo, tag.Needs[0])
	if err != nil || len(others) > 0 {
		return err
	}
	return tx.Delete(ctx, tag.Repo, tag.Needs[0])
}

// notePull counts for an environment's tags too, since a v1 client never asks for one tag.
func (s *Server) notePull(ctx context.Context, environment storage.Entry) error {
	tags, err := s.store.TagsOf(ctx, environment.Repo, environment.Name)
	for _, entry := range append(tags, environment) {
		s.store.NotePull(ctx, entry)
	}
	return err
}

// checkConditions applies If-Match and If-None-Match to a document, which is nil if absent.
func checkConditions(r *front.Request, current []byte) error {
	lists := func(name string) bool {
		return current != nil && slices.ContainsFunc(strings.Split(strings.Join(r.Header.Values(name), ","), ","), func(tag string) bool {
			tag = strings.TrimSpace(tag)
			return tag == "*" || tag == front.ETag(current)
		})
	}
	if r.Header.Get("If-Match") != "" && !lists("If-Match") || lists("If-None-Match") {
		return front.Errorf(http.StatusPreconditionFailed, "somebody changed %.200s meanwhile; read it again", r.URL.Path)
	}
	return nil
}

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

func (s *Server) getTag(w http.ResponseWriter, r *front.Request, _ caller) error {
	ref, err := tagInPath(r, access.Read)
	if err != nil {
		return err
	}
	tag, err := readTag(r.Context(), s.store.Reader, ref)
	if origin := s.origins.Of(repoNamed(ref.Name)); origin != nil && err == nil && tag.Name == "" {
		if err := s.fetchTag(r.Context(), origin, ref); err != nil {
			return origin.Lacks("the tag "+ref.String(), err)
		}
		tag, err = readTag(r.Context(), s.store.Reader, ref)
	}
	if err != nil {
		return err
	}
	if tag.Name == "" {
		return noTag(ref)
	}
	if r.Method == http.MethodGet {
		s.store.NotePull(r.Context(), tag)
	}
	return front.ServeBytes(w, r, "application/json", time.Time{}, tag.Document)
}

func (s *Server) putTag(w http.ResponseWriter, r *front.Request, c caller) error {
	ref, err := tagInPath(r, access.Write)
	if err != nil {
		return err
	}
	if _, err := wire.ParseRef(ref.String()); err != nil {
		return err
	}
	data, err := r.ReadBody(maxTagSize)
	if err != nil {
		return err
	}
	entry, err := parseTag(data)
	if err != nil {
		return err
	}
	ctx := r.Context()
	w.Header().Set("Etag", front.ETag(storage.Encode(entry)))
	r.Changed("set " + ref.String() + " to " + entry.EnvID.String())
	return acknowledge(w, s.store.Update(ctx, repoNamed(ref.Name), func(tx *storage.Tx) error {
		old, err := readTag(ctx, tx.Reader, ref)
		if err == nil {
			err = checkConditions(r, old.Document)
		}
		if err != nil {
			return err
		}
		return c.setTag(ctx, tx, ref, entry)
	}))
}

func parseTag(data []byte) (wire.Entry, error) {
	entry, err := front.ParseJSON[wire.Entry](data)
	if err == nil && entry.EnvID.IsZero() {
		err = store.Errorf(store.ErrInvalid, `the tag has no "env_id"; send an entry as in /registry`)
	}
	return entry, err
}

func (s *Server) deleteTag(w http.ResponseWriter, r *front.Request, c caller) error {
	ref, err := tagInPath(r, access.Delete)
	if err != nil {
		return err
	}
	ctx := r.Context()
	return acknowledge(w, s.store.Update(ctx, repoNamed(ref.Name), func(tx *storage.Tx) error {
		tag, err := readTag(ctx, tx.Reader, ref)
		if err != nil {
			return err
		}
		if tag.Name == "" {
			return noTag(ref)
		}
		if err := checkConditions(r, tag.Document); err != nil {
			return err
		}
		return c.removeTag(ctx, tx, tag)
	}))
}
