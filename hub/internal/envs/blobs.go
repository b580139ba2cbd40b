package envs

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

type blobRoutes struct {
	*Server
	kind wire.Kind
}

func (b blobRoutes) list(w http.ResponseWriter, r *front.Request, c caller) error {
	prefix := string(b.kind) + "/"
	entries, err := b.store.Across(r.Context(), storage.Environments, prefix)
	if err != nil {
		return err
	}
	keys := map[string]bool{}
	for _, entry := range entries {
		if key := strings.TrimPrefix(entry.Name, prefix); !keys[key] && c.reads(entry.Repo) {
			keys[key] = true
		}
	}
	if len(keys) == 0 && r.RequireLogin() != nil {
		return r.RequireLogin()
	}
	return front.WriteJSON(w, http.StatusOK, append([]string{}, slices.Sorted(maps.Keys(keys))...))
}

func (b blobRoutes) get(w http.ResponseWriter, r *front.Request, c caller) error {
	key, err := store.ParseDigest(r.PathValue("key"))
	if err != nil {
		return err
	}
	ctx := r.Context()
	h, err := c.find(ctx, b.store.Reader, entryName(b.kind, key))
	switch head := r.Method == http.MethodHead; {
	case errors.Is(err, store.ErrNotFound) && b.kind == wire.Metadata && !head:
		unreached := b.refresh(r)
		if h, err = c.find(ctx, b.store.Reader, entryName(b.kind, key)); err != nil {
			err = cmp.Or(unreached, err)
		}
	case err != nil:
	case head && b.kind == wire.Layer && h.unchecked() && h.Repo != c.pool:
		err = store.Errorf(store.ErrNotFound, "the hub's %s cannot be checked against its key, so push your own", h.Name)
	case head && b.wanted(ctx, h):
		return b.headWanted(w, r, h.Repo, wire.Blob{Kind: b.kind, Key: key})
	case b.wanted(ctx, h):
		wanted := h
		fetch := func(ctx context.Context) error { return b.fetch(ctx, wanted, wire.Blob{Kind: b.kind, Key: key}) }
		if answered, err := b.origins.Flights.Relay(w, r, h.Name, fetch); answered || err != nil {
			return err
		}
		h, err = c.find(ctx, b.store.Reader, h.Name)
	}
	if err == nil && len(h.Blobs) == 0 {
		err = store.Errorf(store.ErrNotFound, "this former replica never fetched %s; push it", h.Name)
	}
	if err != nil {
		return err
	}
	if r.Method == http.MethodHead {
		// The client is about to skip this blob, so it has to be here when the push ends.
		err = b.store.Touch(ctx, h.Entry)
	} else if b.kind == wire.Metadata && r.Header.Get(upstream.NoCountHeader) != "1" {
		err = b.notePull(ctx, h.Entry)
	}
	if err != nil {
		return err
	}
	if b.kind == wire.Object {
		w.Header().Set("Cache-Control", front.Immutable)
	}
	return front.ServeBlob(w, r, b.store, h.Blobs[0], "application/octet-stream", h.Updated)
}

func (b blobRoutes) put(w http.ResponseWriter, r *front.Request, c caller) error {
	key, err := uploadKey(r)
	if err != nil {
		return err
	}
	ctx := r.Context()
	if b.kind != wire.Object {
		data, err := r.ReadBody(store.MaxRecordSize)
		if err != nil {
			return err
		}
		return acknowledge(w, b.putRecord(ctx, c, wire.Blob{Kind: b.kind, Key: key}, data))
	}
	if err := b.store.Admit(r.ContentLength); err != nil {
		return err
	}
	blob, err := b.store.Put(ctx, storage.BLAKE3, storage.DigestOf(key), r.Body)
	if err != nil {
		return err
	}
	return acknowledge(w, b.store.Set(ctx, c.pool, objectEntry(key, blob)))
}
