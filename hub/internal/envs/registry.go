package envs

import (
	"context"
	"maps"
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

// tagSet is the tags that one caller may read.
type tagSet map[wire.Ref]storage.Entry

func (c caller) tags(ctx context.Context, r storage.Reader) (tagSet, error) {
	entries, err := r.Across(ctx, storage.Environments, storage.TagPrefix)
	tags := tagSet{}
	for _, entry := range entries {
		if c.reads(entry.Repo) {
			tags[refOf(entry)] = entry
		}
	}
	return tags, err
}

func (t tagSet) registry() (wire.Registry, error) {
	var registry wire.Registry
	for ref, tag := range t {
		entry, err := storage.Decode[wire.Entry](tag)
		if err != nil {
			return registry, err
		}
		registry.Set(ref, entry)
	}
	return registry, nil
}

func (s *Server) getRegistry(w http.ResponseWriter, r *front.Request, c caller) error {
	// With the primary down, a replica lists what it has.
	_ = s.refresh(r)
	tags, err := c.tags(r.Context(), s.store.Reader)
	if err != nil {
		return err
	}
	registry, err := tags.registry()
	if err != nil {
		return err
	}
	if len(registry.Entries) == 0 {
		return store.Errorf(store.ErrNotFound, "the hub has no tags that you may read")
	}
	return front.ServeBytes(w, r, "application/json", time.Time{}, registry.Encode())
}

func (s *Server) putRegistry(w http.ResponseWriter, r *front.Request, c caller) error {
	if err := r.Authorize(access.Upload, storage.Repo{}); err != nil {
		return err
	}
	data, err := r.ReadBody(wire.MaxRegistrySize)
	if err != nil {
		return err
	}
	sent, err := wire.ParseRegistry(data)
	if err != nil {
		return store.Errorf(store.ErrInvalid, "%v", err)
	}
	return acknowledge(w, s.store.Update(r.Context(), c.pool, func(tx *storage.Tx) error { return c.mergeRegistry(r, tx, sent) }))
}

// mergeRegistry applies what a client changed. Only If-Match proves that the
// client saw the present state, so only then does a missing or former entry count.
func (c caller) mergeRegistry(r *front.Request, tx *storage.Tx, sent wire.Registry) error {
	ctx := r.Context()
	tags, err := c.tags(ctx, tx.Reader)
	if err != nil {
		return err
	}
	registry, err := tags.registry()
	if err != nil {
		return err
	}
	var current []byte
	if len(tags) > 0 {
		current = registry.Encode()
	}
	if err := checkConditions(r, current); err != nil {
		return err
	}
	upToDate := strings.Contains(r.Header.Get("If-Match"), `"`)
	omitted := maps.Clone(tags)
	for _, key := range slices.Sorted(maps.Keys(sent.Entries)) {
		ref, err := splitKey(key)
		if err != nil {
			return err
		}
		delete(omitted, ref)
		document := storage.Encode(sent.Entries[key])
		if slices.Equal(document, tags[ref].Document) {
			continue
		}
		former, err := readPast(ctx, tx.Reader, ref)
		if err != nil {
			return err
		}
		if !upToDate && slices.Contains(former, front.ETag(document)) {
			continue
		}
		r.Changed("set " + ref.String() + " to " + sent.Entries[key].EnvID.String())
		if err := c.setTag(ctx, tx, ref, sent.Entries[key]); err != nil {
			return err
		}
	}
	if !upToDate {
		return nil
	}
	for ref, tag := range omitted {
		r.Changed("deleted " + ref.String())
		if err := c.removeTag(ctx, tx, tag); err != nil {
			return err
		}
	}
	return nil
}
