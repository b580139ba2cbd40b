package tags

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Readable returns the tags that a caller may read: as a registry, and their entries.
func Readable(
	ctx context.Context, r storage.Reader, c holdings.Caller,
) (wire.Registry, map[wire.Ref]storage.Entry, error) {
	var registry wire.Registry
	entries, err := r.Across(ctx, storage.Environments, storage.TagPrefix)
	if err != nil {
		return registry, nil, err
	}

	tags := map[wire.Ref]storage.Entry{}
	for _, tag := range entries {
		if !c.MayRead(tag.Repo) {
			continue
		}

		value, err := storage.Decode[wire.Entry](tag)
		if err != nil {
			return registry, nil, err
		}
		tags[refOf(tag)] = tag
		registry.Set(refOf(tag), value)
	}
	return registry, tags, nil
}

// getRegistry answers GET /registry with all the tags that the caller may read.
func (s *Server) getRegistry(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	// With the primary down, a replica lists what it has.
	_ = s.primary.SyncBriefly(r)

	registry, tags, err := Readable(r.Context(), s.store.Reader, c)
	if err != nil {
		return err
	}
	if len(tags) == 0 {
		return store.Errorf(store.ErrNotFound, "the hub has no tags that you may read")
	}
	return front.ServeBytes(w, r, "application/json", time.Time{}, registry.Encode())
}

// putRegistry answers PUT /registry, which is how a client of protocol version 1 sets a tag.
func (s *Server) putRegistry(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	ctx := r.Context()

	if err := r.Authorize(access.Upload, storage.Repo{}); err != nil {
		return err
	}

	data, err := r.ReadBody(wire.MaxRegistrySize)
	if err != nil {
		return err
	}
	sent, err := wire.ParseRegistry(data)
	if err != nil {
		return holdings.AsInvalid(err)
	}

	merge := registryMerge{request: r, caller: c, upToDate: strings.Contains(r.Header.Get("If-Match"), `"`)}
	err = s.store.Update(ctx, c.Pool, func(tx *storage.Tx) error { return merge.apply(ctx, tx, sent) })
	if storage.IsRefusal(err) {
		for _, id := range merge.tagged {
			s.withdrawPush(ctx, c, id)
		}
	}
	if err != nil {
		return err
	}
	return holdings.Acknowledge(w)
}

// registryMerge applies what a client changed in the registry, and not what it merely sent back.
type registryMerge struct {
	request *front.Request
	caller  holdings.Caller
	// upToDate is set if If-Match proves that the client saw the present state.
	// Only then does a missing or a former value count as a change.
	upToDate bool

	// tagged is the environments that the merge has pointed a tag at.
	tagged []store.EnvID
}

func (m *registryMerge) apply(ctx context.Context, tx *storage.Tx, sent wire.Registry) error {
	current, tags, err := Readable(ctx, tx.Reader, m.caller)
	if err != nil {
		return err
	}

	var document []byte
	if len(tags) > 0 {
		document = current.Encode()
	}
	if err := checkConditions(m.request, document); err != nil {
		return err
	}

	omitted := maps.Clone(tags)
	for _, key := range slices.Sorted(maps.Keys(sent.Entries)) {
		ref, err := SplitKey(key)
		if err != nil {
			return err
		}
		delete(omitted, ref)

		if err := m.applyTag(ctx, tx, ref, sent.Entries[key], current); err != nil {
			return err
		}
	}

	if !m.upToDate {
		return nil
	}
	for ref, tag := range omitted {
		m.request.Changed("deleted " + ref.String())
		if err := remove(ctx, tx, m.caller, tag); err != nil {
			return err
		}
	}
	return nil
}

func (m *registryMerge) applyTag(
	ctx context.Context, tx *storage.Tx, ref wire.Ref, value wire.Entry, current wire.Registry,
) error {
	if stored, found := current.Lookup(ref); found && isSentBack(value, stored) {
		return nil
	}

	if !m.upToDate {
		stale, err := isFormerValue(ctx, tx.Reader, ref, value)
		if err != nil || stale {
			return err
		}
	}

	m.request.Changed("set " + ref.String() + " to " + value.EnvID.String())
	m.tagged = append(m.tagged, value.EnvID)
	return Set(ctx, tx, m.caller, ref, value)
}

// isSentBack reports whether a value is the stored one, also after a client has dropped its signature.
func isSentBack(value, stored wire.Entry) bool {
	if value.Signature == "" && stored.Signature != "" {
		return value.SamePush(stored)
	}
	return slices.Equal(storage.Encode(value), storage.Encode(stored))
}
