package envs

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/packing"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/transfer/delta"
)

// minPackInterval keeps a hub that packs at once from doing nothing else.
const minPackInterval = time.Second

// Pack brings all objects into their compact form, and keeps plain copies only of the
// newest versions. It also removes what that makes redundant from the folder of cached streams.
func (s *Server) Pack(ctx context.Context, streamsDir string, log *slog.Logger) (packing.Result, error) {
	return s.packOlderThan(ctx, 0, streamsDir, log)
}

// PackRegularly packs versions once they are as old as packing.after, until ctx ends.
// Its first run takes all, so that the data of an earlier release is converted at once.
func (s *Server) PackRegularly(ctx context.Context, streamsDir string, log *slog.Logger) {
	after := s.store.Packing().After.Duration

	for age := time.Duration(0); ; age = after {
		// Caught here, so that one failed run does not end the later ones.
		err := panics.Catch(func() error {
			result, err := s.packOlderThan(ctx, age, streamsDir, log)
			if result.Packed > 0 {
				log.Info("packed objects", "packed", result.Packed, "saved_bytes", result.SavedBytes)
			}
			return err
		})
		if err != nil && ctx.Err() == nil {
			log.Error("packing failed", "error", err)
		}

		select {
		case <-ctx.Done():
			return
		case <-time.After(max(after/2, minPackInterval)):
		}
	}
}

func (s *Server) packOlderThan(
	ctx context.Context, age time.Duration, streamsDir string, log *slog.Logger,
) (packing.Result, error) {
	// A second run would be safe, but would make every stream again.
	s.packing.Lock()
	defer s.packing.Unlock()

	lineages, err := s.lineages(ctx, log)
	if err != nil {
		return packing.Result{}, err
	}

	packer := packing.Packer{Store: s.store, Log: log, AwaitEncoder: s.awaitEncoder, Since: time.Now().Add(-age)}
	result, err := packer.Run(ctx, lineages)
	if err != nil {
		return result, err
	}

	freed, err := s.dropCompressedStreams(ctx, streamsDir, result.Idle)
	result.SavedBytes += freed
	return result, err
}

// lineages lists the versions of each repository that has something to pack.
func (s *Server) lineages(ctx context.Context, log *slog.Logger) ([]packing.Lineage, error) {
	repos, err := s.store.ReposWithBlobsOf(ctx, storage.Environments, packing.MinSize)
	if err != nil {
		return nil, err
	}

	// A pool mixes the names that its account has pushed, so it speaks only for the versions that have no name.
	pools := slices.DeleteFunc(slices.Clone(repos), func(repo storage.Repo) bool { return !IsPool(repo) })
	named := slices.DeleteFunc(repos, IsPool)
	hasName := map[string]bool{}

	var lineages []packing.Lineage
	for _, repo := range slices.Concat(named, pools) {
		catalog, err := s.readCatalog(ctx, repo)
		if err != nil {
			return nil, err
		}

		var lineage packing.Lineage
		for _, entry := range catalog.versions() {
			blobs, complete := contentOf(catalog.objectsOf(entry))
			if !complete || IsPool(repo) && hasName[entry.Name] {
				continue
			}
			hasName[entry.Name] = true
			lineage = append(lineage, packing.Version{Objects: blobs, Pushed: entry.Updated, Used: entry.LastUsed()})

			// This is the last moment at which the tars are sure to be plain, and so quick to read.
			if err := s.notePackages(ctx, catalog, entry); err != nil && ctx.Err() == nil {
				log.Warn("cannot list an environment's packages", "environment", entry.Name, "error", err)
			}
		}
		lineages = append(lineages, lineage)
	}
	return lineages, nil
}

// contentOf is not complete for a version that a replica has not fetched.
func contentOf(objects []holding) (blobs []storage.Blob, complete bool) {
	for _, object := range objects {
		if !object.hasContent() {
			return nil, false
		}
		blobs = append(blobs, object.Blobs[0])
	}
	return blobs, true
}

// dropCompressedStreams removes the cached streams with no base of some packed objects.
// For a newest version the pack is that stream, and an older one is seldom pulled whole.
func (s *Server) dropCompressedStreams(ctx context.Context, dir string, blobs []storage.Blob) (int64, error) {
	keys := map[streams.Key]bool{}

	for _, blob := range blobs {
		key, err := store.ParseDigest(blob.Digest.Hex())
		if err != nil {
			return 0, err
		}

		description, err := s.describePair(ctx, pair{target: object{key, blob}})
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return 0, err
		}
		keys[streamKey(description, delta.KPD1)] = true
	}
	return streams.Remove(dir, keys)
}
