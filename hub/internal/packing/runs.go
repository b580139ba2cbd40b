package packing

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/summary"
	"karapace.org/karapace/hub/internal/regularly"
	"karapace.org/karapace/hub/internal/storage"
)

// minPackInterval keeps a hub that packs at once from doing nothing else.
const minPackInterval = time.Second

// Runs packs the environments of a hub.
type Runs struct {
	Store   *storage.Store
	Log     *slog.Logger
	Streams *deltas.Streams
	// StreamsDir is the folder of their cache, which another process may be serving from.
	StreamsDir string
}

// Pack brings all objects into their compact form, and keeps plain copies only of the
// newest versions. It also removes what that makes redundant from the folder of cached streams.
func (s Runs) Pack(ctx context.Context) (Result, error) {
	return s.packOlderThan(ctx, 0)
}

// Task packs versions once they are as old as packing.after. Its first
// run takes all, so that the data of an earlier release is converted at once.
func (s Runs) Task() regularly.Task {
	var age time.Duration
	after := s.Store.Packing().After.Duration

	work := func(ctx context.Context) error {
		result, err := s.packOlderThan(ctx, age)
		age = after
		if result.Packed > 0 {
			s.Log.Info("packed objects", "packed", result.Packed, "saved_bytes", result.SavedBytes)
		}
		return err
	}
	return regularly.Task{Failure: "packing failed", Every: max(after/2, minPackInterval), Work: work}
}

func (s Runs) packOlderThan(ctx context.Context, age time.Duration) (Result, error) {
	lineages, err := s.lineages(ctx)
	if err != nil {
		return Result{}, err
	}

	packer := Packer{Store: s.Store, Log: s.Log, AwaitEncoder: s.Streams.AwaitEncoder, Since: time.Now().Add(-age)}
	result, err := packer.Run(ctx, lineages)
	if err != nil {
		return result, err
	}

	freed, err := s.Streams.DropCompressed(ctx, s.StreamsDir, result.Idle)
	result.SavedBytes += freed
	return result, err
}

// lineages lists the versions of each repository that has something to pack.
func (s Runs) lineages(ctx context.Context) ([]Lineage, error) {
	repos, err := s.Store.ReposWithBlobsOf(ctx, storage.Environments, storage.MinPackSize)
	if err != nil {
		return nil, err
	}

	// A pool mixes the names that its account has pushed, so it speaks only for the versions that have no name.
	pools := slices.DeleteFunc(slices.Clone(repos), func(repo storage.Repo) bool { return !holdings.IsPool(repo) })
	named := slices.DeleteFunc(repos, holdings.IsPool)
	hasName := map[string]bool{}

	var lineages []Lineage
	for _, repo := range slices.Concat(named, pools) {
		catalog, err := holdings.ReadCatalog(ctx, s.Store.Reader, repo)
		if err != nil {
			return nil, err
		}

		var lineage Lineage
		for _, entry := range catalog.Versions() {
			blobs, complete := holdings.ContentOf(catalog.ObjectsOf(entry))
			if !complete || holdings.IsPool(repo) && hasName[entry.Name] {
				continue
			}
			hasName[entry.Name] = true
			lineage = append(lineage, Version{Objects: blobs, Pushed: entry.Updated, Used: entry.LastUsed()})

			// This is the last moment at which the tars are sure to be plain, and so quick to read.
			err := summary.Source{Store: s.Store}.NotePackages(ctx, catalog, entry)
			if err != nil && ctx.Err() == nil {
				s.Log.Warn("cannot list an environment's packages", "environment", entry.Name, "error", err)
			}
		}
		lineages = append(lineages, lineage)
	}
	return lineages, nil
}
