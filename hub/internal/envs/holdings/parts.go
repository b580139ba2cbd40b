package holdings

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// MaxParts is the limit on the layers and objects of one environment.
const MaxParts = 10_000

// TooManyParts is the refusal at MaxParts.
func TooManyParts(name string) error {
	return front.Errorf(http.StatusRequestEntityTooLarge,
		"%s is over the limit of %d layers and objects; check that it is the right file", name, MaxParts)
}

// WithParts returns an environment followed by all that it needs, as far as the caller
// may read. Otherwise naming a digest in one's own environment would give access to it.
func (c Caller) WithParts(ctx context.Context, r storage.Reader, environment Holding) ([]Holding, error) {
	all := []Holding{environment}
	seen := map[string]bool{}

	// The list grows as it is walked: first by the layers, then by their objects.
	for i := 0; i < len(all); i++ {
		parent := all[i]

		for _, name := range parent.Needs {
			if seen[name] {
				continue
			}

			part, err := c.findPart(ctx, r, parent, name)
			if errors.Is(err, store.ErrNotFound) && slices.Contains(parent.Optional, name) {
				continue
			}
			if errors.Is(err, store.ErrNotFound) {
				return nil, store.Errorf(store.ErrInvalid,
					"%s needs %s, which is not on the hub; push objects, then layers, then metadata", parent.Name, name)
			}
			if err != nil {
				return nil, err
			}
			if len(all) > MaxParts {
				return nil, TooManyParts(environment.Name)
			}

			seen[name] = true
			all = append(all, part)
		}
	}
	return all, nil
}

func (c Caller) findPart(ctx context.Context, r storage.Reader, parent Holding, name string) (Holding, error) {
	part, err := c.Find(ctx, r, name)

	// A layer kept under its hash field can claim any key, and would break the chain from a checked id.
	if err == nil && parent.Verified && part.IsUnchecked() {
		return Holding{}, store.ErrNotFound
	}
	return part, err
}

// Enter puts a record, followed by any parts, into a repository. It also puts them
// wherever another tree has the same key, so that the key has one meaning on the hub.
func (c Caller) Enter(ctx context.Context, tx *storage.Tx, repo storage.Repo, entries []Holding) error {
	for _, entry := range entries {
		if !entry.HasContent() {
			return store.Errorf(store.ErrInvalid,
				"this replica has not fetched %s; push the environment, not only its tag", entry.Name)
		}
	}

	outdated, err := c.outdatedBy(ctx, tx, entries[0])
	if err != nil {
		return err
	}

	for _, repo := range append(outdated, repo) {
		for _, entry := range entries {
			if err := putHolding(ctx, tx, repo, entry); err != nil {
				return err
			}
		}
	}
	return nil
}

// putHolding leaves a pool's environment that is pushed again unchanged, but for its grace
// period. Its time of update thus tells whether a push that is refused later brought it.
func putHolding(ctx context.Context, tx *storage.Tx, repo storage.Repo, h Holding) error {
	if IsPool(repo) && h.Life == storage.Version {
		old, err := tx.Get(ctx, repo, h.Name)
		if err == nil && slices.Equal(old.Blobs, h.Blobs) && slices.Equal(old.Document, h.Document) {
			return tx.Touch(ctx, repo, h.Name)
		}
	}
	return tx.Put(ctx, repo, h.Entry)
}

// outdatedBy returns the repositories where a record has to replace another tree under
// the same key. That happens when the original rebuilds an environment, which keeps its id.
func (c Caller) outdatedBy(ctx context.Context, tx *storage.Tx, record Holding) ([]storage.Repo, error) {
	if record.Verified {
		return nil, nil
	}

	all, err := Copies(ctx, tx.Reader, record.Name)
	if err != nil {
		return nil, err
	}

	var repos []storage.Repo
	for _, other := range all {
		if other.Shape == record.Shape {
			continue
		}
		if other.Verified {
			return nil, store.Errorf(store.ErrExists,
				"%s is fixed by its content, and this upload differs from it; push it under its own key", record.Name)
		}
		if IsPool(other.Repo) {
			continue
		}

		if c.Authorize(access.Write, other.Repo) != nil {
			return nil, front.Errorf(http.StatusForbidden,
				"%s is in a repository that you may not write, with other layers; ask one of its writers to push it",
				record.Name)
		}
		if err := tx.CheckReplaceable(ctx, other.Repo, other.Name); err != nil {
			return nil, err
		}
		repos = append(repos, other.Repo)
	}
	return repos, nil
}
