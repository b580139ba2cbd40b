package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// pruneGrace is how long a prune spares what may belong to a push that is still running.
const pruneGrace = time.Hour

// PruneOptions adjusts a prune.
type PruneOptions struct {
	// Keep is how many versions of each name stay although no tag points at them: the newest.
	Keep     int
	DryRun   bool
	Progress Progress
}

// PruneResult tells what a prune deleted, or in a dry run what it would.
type PruneResult struct {
	Environments    []store.EnvID
	Layers, Objects int
	FreedBytes      int64
	Notes           []string
}

// Prune deletes what no tag needs. It deletes nothing if it cannot tell what is to stay.
//
// In a directory it holds the lock, under which a push also checks that its blobs
// are there and sets its tag. In a registry each tag's manifest keeps its own blobs.
func (c *Client) Prune(ctx context.Context, opts PruneOptions) (PruneResult, error) {
	remote, ok := c.remote.(Pruner)
	if !ok {
		return PruneResult{}, store.Errorf(store.ErrInvalid, "%s cannot be pruned from here: name a directory by its "+
			"path, or an oci:// registry; a hub frees room with `karapace-hub gc`", c.Name())
	}

	var result PruneResult
	var plan prunePlan
	progress := opts.Progress.steady()
	planAndDelete := func(ctx context.Context) (err error) {
		plan, err = c.planPrune(ctx, remote, opts.Keep)
		if err != nil {
			return err
		}

		result = plan.result()
		if opts.DryRun {
			return nil
		}
		return deleteAll(ctx, remote, plan.unneeded, progress)
	}

	dir, isDirectory := remote.(directory)
	if isDirectory && !opts.DryRun {
		if err := dir.WithLock(ctx, planAndDelete); err != nil {
			return result, err
		}
		room, err := compressOrphans(ctx, dir, plan.orphans)
		result.FreedBytes = max(totalSize(plan.unneeded)-room, 0)
		if err != nil {
			result.Notes = append(result.Notes, fmt.Sprintf(
				"a version could not be compressed, so a first pull of it is larger until the next prune: %v", err))
		}
		return result, nil
	}

	err := planAndDelete(ctx)
	if !isDirectory && result.FreedBytes > 0 {
		result.Notes = append(result.Notes, "the room comes back when the registry next collects its own garbage")
	}
	return result, err
}

func deleteAll(ctx context.Context, remote Pruner, blobs []StoredBlob, progress Progress) error {
	var done int64
	total := totalSize(blobs)

	for _, stored := range blobs {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := retry(ctx, func() error { return remote.Delete(ctx, stored.Blob) }); err != nil {
			return err
		}

		done += stored.Size
		progress(Pruning, done, total)
	}
	return nil
}

// prunePlan is what a prune will do.
type prunePlan struct {
	// unneeded is in the order of deletion, so that whatever is visible stays whole.
	unneeded []StoredBlob
	// recent is spared for now.
	recent []StoredBlob
	// orphans are the objects to compress afterwards, which will take about orphanRoom.
	orphans    []store.Digest
	orphanRoom int64
}

func (c *Client) planPrune(ctx context.Context, remote Pruner, keep int) (prunePlan, error) {
	found, err := c.readCatalog(ctx, remote)
	if err != nil {
		return prunePlan{}, err
	}

	_, isDirectory := remote.(directory)
	if isDirectory && found.registry.Entries == nil && len(found.versions) > 0 {
		return prunePlan{}, store.Errorf(store.ErrIntegrity, "%s has environments but no %s, so nothing was deleted; "+
			"restore that file, or push with a tag what is to stay", c.Name(), wire.RegistryFile)
	}

	if keep > 0 && found.lostHistory != nil {
		return prunePlan{}, fmt.Errorf("nothing was deleted, because it is not known which versions are the newest: %w",
			found.lostHistory)
	}

	needed := map[wire.Blob]bool{}
	obsolete := map[wire.Blob]bool{}
	arriving := map[wire.Blob]bool{}
	for _, versions := range found.byName() {
		kept := 0
		newerThanTags := true

		for _, v := range versions {
			newerThanTags = newerThanTags && !v.isTagged && !v.wasTagged

			switch {
			case v.isTagged && v.damage != nil:
				return prunePlan{}, fmt.Errorf("nothing was deleted, because it is not known what %s (%s) needs: %w",
					v.name, v.id.Short(), store.Errorf(store.ErrIntegrity, "%w", v.damage))
			case v.isTagged:
				addAll(needed, v.blobs)
			case isDirectory && newerThanTags && isRecent(v.pushed):
				addAll(arriving, v.blobs) // Its tag may be about to come.
			case kept < keep && v.damage != nil:
				return prunePlan{}, store.Errorf(store.ErrIntegrity,
					"nothing was deleted, because it is not known what the version %s needs: %w; "+
						"push it again with --force, or prune with a smaller --keep", v.id.Short(), v.damage)
			case kept < keep:
				kept++
				addAll(needed, v.blobs)
			default:
				addAll(obsolete, v.blobs)
			}
		}
	}

	if isDirectory {
		if err := c.addSources(ctx, found, needed, arriving); err != nil {
			return prunePlan{}, err
		}
	}

	var plan prunePlan
	staying := map[store.Digest]bool{}
	for _, stored := range found.blobs {
		switch blob := stored.Blob; {
		case needed[blob]:
		case arriving[blob], !obsolete[blob] && isRecent(stored.Written):
			plan.recent = append(plan.recent, stored)
		default:
			plan.unneeded = append(plan.unneeded, stored)
			continue
		}
		if isDirectory && stored.Blob.Kind == wire.Object {
			staying[stored.Blob.Key] = true
		}
	}
	plan.orphans, plan.orphanRoom = c.orphansAmong(ctx, staying)

	order := []wire.Kind{wire.Metadata, wire.Layer, wire.Object}
	slices.SortStableFunc(plan.unneeded, func(a, b StoredBlob) int {
		return cmp.Compare(slices.Index(order, a.Blob.Kind), slices.Index(order, b.Blob.Kind))
	})
	return plan, nil
}

func isRecent(written time.Time) bool { return time.Since(written) < pruneGrace }

func addAll(set map[wire.Blob]bool, blobs []wire.Blob) {
	for _, blob := range blobs {
		set[blob] = true
	}
}

// addSources adds to each set the objects from which a compact directory makes those in it.
func (c *Client) addSources(ctx context.Context, found catalog, sets ...map[wire.Blob]bool) error {
	hasFiles := map[wire.Blob]bool{}
	for _, stored := range found.blobs {
		hasFiles[stored.Blob] = true
	}

	for _, set := range sets {
		var open []store.Digest
		for blob := range set {
			if blob.Kind == wire.Object {
				open = append(open, blob.Key)
			}
		}

		for ; len(open) > 0; open = open[1:] {
			if !hasFiles[objectBlob(open[0])] {
				continue // It is absent, as a manifest may be.
			}

			source, err := c.sourceOf(ctx, open[0])
			if err != nil {
				return fmt.Errorf("nothing was deleted, because it is not known what an object is made from: %w",
					c.adviseRepair(err))
			}

			if !source.IsZero() && !set[objectBlob(source)] {
				set[objectBlob(source)] = true
				open = append(open, source)
			}
		}
	}
	return nil
}

// sourceOf returns the object that another is kept as a delta from, or zero if it needs none.
func (c *Client) sourceOf(ctx context.Context, object store.Digest) (store.Digest, error) {
	_, err := c.stat(ctx, objectBlob(object))
	if !errors.Is(err, store.ErrNotFound) {
		return store.Digest{}, err
	}

	index, err := c.readIndex(ctx, object)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return store.Digest{}, err
	}
	if _, standsAlone := index.From(wire.Base{}); !standsAlone && index.Source.IsZero() {
		return store.Digest{}, store.Errorf(store.ErrIntegrity,
			"%s is missing, and %s does not say how to make it", objectBlob(object).Path(), wire.DeltaIndexPath(object))
	}
	return index.Source, nil
}

func (p prunePlan) result() PruneResult {
	result := PruneResult{FreedBytes: max(totalSize(p.unneeded)-p.orphanRoom, 0)}

	for _, stored := range p.unneeded {
		switch stored.Blob.Kind {
		case wire.Metadata:
			result.Environments = append(result.Environments, store.EnvID(stored.Blob.Key))
		case wire.Layer:
			result.Layers++
		case wire.Object:
			result.Objects++
		}
	}

	if len(p.recent) > 0 {
		result.Notes = append(result.Notes,
			"what was written in the last hour and has never had a tag stays, since its push may still be running")
	}
	return result
}
