// Package tags sets, deletes and lists the tags of environments: one at a time in routes.go, and as the
// one document of protocol version 1 in registry.go. A change, its conditions and the copying of its
// environment into the tag's repository are one transaction.
package tags

import (
	"context"
	"errors"
	"log/slog"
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

// lastStepTime is how long a push may take from its metadata to its tag.
const lastStepTime = 10 * time.Minute

// SplitKey takes any text that the original takes as a tag, unlike wire.ParseRef.
func SplitKey(key string) (wire.Ref, error) {
	name, tag, tagged := strings.Cut(key, "@")
	if !tagged {
		tag = "latest"
	}

	if name == "" {
		return wire.Ref{}, store.Errorf(store.ErrInvalid, "the tag %.80q has no name; write NAME@TAG", key)
	}
	return wire.Ref{Name: name, Tag: tag}, nil
}

func refOf(tag storage.Entry) wire.Ref { return wire.Ref{Name: tag.Repo.Name, Tag: tag.TagName()} }

// Entry keeps a tag's value whole, with its signature, as the entry's document.
func Entry(ref wire.Ref, value wire.Entry) storage.Entry {
	return storage.Entry{
		Name:     storage.TagPrefix + ref.Tag,
		Life:     storage.Tag,
		Document: storage.Encode(value),
		Needs:    []string{holdings.Name(wire.Metadata, value.EnvID)},
	}
}

// Read returns the zero entry for a tag that does not exist.
func Read(ctx context.Context, r storage.Reader, ref wire.Ref) (tag storage.Entry, found bool, err error) {
	tag, err = r.Get(ctx, holdings.Repo(ref.Name), storage.TagPrefix+ref.Tag)
	if errors.Is(err, store.ErrNotFound) {
		return storage.Entry{}, false, nil
	}
	return tag, err == nil, err
}

// Set enters an environment in the tag's repository and points the tag at it.
func Set(ctx context.Context, tx *storage.Tx, c holdings.Caller, ref wire.Ref, value wire.Entry) error {
	repo, tag := holdings.Repo(ref.Name), Entry(ref, value)

	if err := c.Authorize(access.Write, repo); err != nil {
		return err
	}
	if len(tag.Document) > wire.MaxEntrySize {
		return front.Errorf(http.StatusRequestEntityTooLarge,
			"the entry of %.80q is over the limit of %d bytes; shorten it", ref, wire.MaxEntrySize)
	}

	copies, err := holdings.Copies(ctx, tx.Reader, tag.Target())
	if err != nil {
		return err
	}

	environment, found := copyToTag(c, copies, repo)
	if !found {
		return store.Errorf(store.ErrInvalid,
			"%.80q points at the environment %s, which is not on the hub; push it first", ref, value.EnvID)
	}

	if environment.Repo != repo {
		entries, err := c.WithParts(ctx, tx.Reader, environment)
		if err != nil {
			return err
		}
		if err := c.Enter(ctx, tx, repo, entries); err != nil {
			return err
		}
	}

	// The repository has it now, and retention there should decide how long it stays.
	if err := tx.Delete(ctx, c.Pool, environment.Name); err != nil {
		return err
	}

	if err := rememberValue(ctx, tx, ref); err != nil {
		return err
	}
	return tx.Put(ctx, repo, tag)
}

// copyToTag chooses among the copies of an environment, which can differ in their snapshots.
// What the caller pushed comes first, unless the repository has all of that and more.
func copyToTag(c holdings.Caller, copies []holdings.Holding, repo storage.Repo) (holdings.Holding, bool) {
	pushed := slices.IndexFunc(copies, func(h holdings.Holding) bool { return h.Repo == c.Pool })
	present := slices.IndexFunc(copies, func(h holdings.Holding) bool { return h.Repo == repo })

	switch {
	case present >= 0 && (pushed < 0 || hasMoreParts(copies[present], copies[pushed])):
		return copies[present], true
	case pushed >= 0:
		return copies[pushed], true
	}

	for _, h := range copies {
		if c.MayRead(h.Repo) {
			return h, true
		}
	}
	return holdings.Holding{}, false
}

func hasMoreParts(h, other holdings.Holding) bool {
	lacks := func(name string) bool { return !slices.Contains(h.Needs, name) }
	return h.Shape == other.Shape && len(h.Needs) > len(other.Needs) && !slices.ContainsFunc(other.Needs, lacks)
}

// remove also takes the environment out of the repository with its last tag.
func remove(ctx context.Context, tx *storage.Tx, c holdings.Caller, tag storage.Entry) error {
	if err := c.Authorize(access.Delete, tag.Repo); err != nil {
		return err
	}

	if err := rememberValue(ctx, tx, refOf(tag)); err != nil {
		return err
	}
	if err := tx.Delete(ctx, tag.Repo, tag.Name); err != nil {
		return err
	}

	others, err := tx.TagsOf(ctx, tag.Repo, tag.Target())
	if err != nil || len(others) > 0 {
		return err
	}
	return tx.Delete(ctx, tag.Repo, tag.Target())
}

// withdrawPush removes an environment whose tag was refused. It would otherwise stay in
// the caller's pool for good. One that was there before this push was shared on purpose.
func (s *Server) withdrawPush(ctx context.Context, c holdings.Caller, id store.EnvID) {
	ctx = context.WithoutCancel(ctx)

	environment, err := s.store.Get(ctx, c.Pool, holdings.Name(wire.Metadata, id))
	if err == nil && time.Since(environment.Updated) < lastStepTime {
		err = s.store.Withdraw(ctx, environment)
	}

	if err != nil && !errors.Is(err, store.ErrNotFound) {
		slog.Warn("cannot remove a refused push", "pool", c.Pool.Name, "env_id", id.String(), "error", err)
	}
}
