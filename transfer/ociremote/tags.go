package ociremote

import (
	"context"
	"errors"
	"slices"
	"sync"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/transfer/ociremote/internal/distribution"
	"karapace.org/karapace/transfer/wire"
)

// SetTag gives each tag a manifest of its own, since many registries delete only by digest.
func (r *remote) SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error {
	if _, err := r.find(ctx, wire.Blob{Kind: wire.Metadata, Key: store.Digest(entry.EnvID)}); err != nil {
		return err
	}

	tagged := artifact{
		parts:     r.catalog.environment(entry.EnvID),
		ref:       ref.String(),
		signature: entry.Signature,
		pushedAt:  entry.PushedAt,
	}
	digest, err := r.writeArtifact(ctx, userTag(ref), tagged)

	// Where tags cannot be overwritten, pushing the same thing again is still no failure.
	if distribution.MayBeImmutable(err) && entry.Signature == "" {
		if current, readErr := r.Tag(ctx, ref); readErr == nil && current.EnvID == entry.EnvID {
			return nil
		}
	}
	if err != nil {
		return err
	}

	// The tag is set. Without its summary, a listing only has one more manifest to fetch.
	_, _ = r.writeArtifact(ctx, summary{entry.EnvID, entry.PushedAt.Time(), shorten(digest)}.tag(), tagged)
	return nil
}

func (r *remote) Tag(ctx context.Context, ref wire.Ref) (wire.Entry, error) {
	tagged, _, err := r.readArtifact(ctx, userTag(ref))
	if err != nil {
		return wire.Entry{}, err
	}

	entry, ok := entryOf(tagged)
	if !ok {
		return entry, store.Errorf(store.ErrIntegrity, "%s on %s has no valid env_id; have it pushed again",
			ref, r.Name())
	}
	return entry, nil
}

func entryOf(tagged artifact) (wire.Entry, bool) {
	metadata, ok := tagged.metadata()
	id := store.EnvID(metadata.blob.Key)
	return wire.Entry{EnvID: id, ShortID: id.Short(), PushedAt: tagged.pushedAt, Signature: tagged.signature}, ok
}

func (r *remote) RemoveTag(ctx context.Context, ref wire.Ref) error {
	_, digest, err := r.readArtifact(ctx, userTag(ref))
	if err != nil {
		return err
	}
	return r.repository.DeleteManifest(ctx, digest)
}

func (r *remote) CountTags(ctx context.Context) (int, error) {
	tags, err := r.repository.Tags(ctx)
	return len(onlyUserTags(tags)), err
}

func onlyUserTags(tags []string) []string {
	return slices.DeleteFunc(slices.Clone(tags), func(tag string) bool { return !mayBeUserTag(tag) })
}

// Tags leaves out the signatures of tags that have a summary. Tag returns them.
func (r *remote) Tags(ctx context.Context) (wire.Registry, error) {
	tags, err := r.repository.Tags(ctx)
	if err != nil {
		return wire.Registry{}, err
	}

	summaries := map[shortDigest]summary{}
	for _, tag := range tags {
		if s, ok := parseSummaryTag(tag); ok {
			summaries[s.manifest] = s
		}
	}

	var mu sync.Mutex
	var registry wire.Registry
	err = forEachTag(ctx, onlyUserTags(tags), func(ctx context.Context, tag string) error {
		ref, entry, err := r.describeTag(ctx, tag, summaries)
		if err != nil {
			return err
		}
		r.catalog.setTag(entry.EnvID, tag)

		mu.Lock()
		defer mu.Unlock()
		registry.Set(ref, entry)
		return nil
	})
	return registry, err
}

// describeTag fetches a tag's manifest only if the names of the tags do not say enough.
func (r *remote) describeTag(ctx context.Context, tag string, summaries map[shortDigest]summary,
) (wire.Ref, wire.Entry, error) {
	ref, isReadable := parseUserTag(tag)
	if isReadable && len(summaries) > 0 {
		digest, err := r.repository.Digest(ctx, tag)
		if err != nil {
			return ref, wire.Entry{}, err
		}
		if s, found := summaries[shorten(digest)]; found {
			return ref, wire.Entry{EnvID: s.id, ShortID: s.id.Short(), PushedAt: store.TimestampOf(s.pushedAt)}, nil
		}
	}

	tagged, _, err := r.readArtifact(ctx, tag)
	if err != nil {
		return ref, wire.Entry{}, err
	}
	if !isReadable {
		ref, err = wire.ParseRef(tagged.ref)
	}

	entry, isEnvironment := entryOf(tagged)
	if err != nil || !isEnvironment || userTag(ref) != tag {
		return ref, entry, store.ErrNotFound
	}
	return ref, entry, nil
}

// forEachTag visits tags side by side. It passes over one that is not found: someone
// else's image, or a tag that was deleted just now.
func forEachTag(ctx context.Context, tags []string, visit func(ctx context.Context, tag string) error) error {
	group, ctx := panics.WithContext(ctx)
	group.SetLimit(lookupsAtOnce)
	for _, tag := range tags {
		group.Go(func() error {
			if err := visit(ctx, tag); !errors.Is(err, store.ErrNotFound) {
				return err
			}
			return nil
		})
	}
	return group.Wait()
}
