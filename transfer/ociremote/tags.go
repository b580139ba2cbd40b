package ociremote

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"golang.org/x/sync/errgroup"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// refTag is NAME--TAG, with a hash added where that is no valid tag or could mean two things.
func refTag(ref wire.Ref) string {
	tag := ref.Name + "--" + ref.Tag
	if len(tag) <= 128 && !strings.ContainsAny(tag, "/+") && tag[0] != '-' && strings.LastIndex(tag, "--") == strings.Index(tag, "--") {
		return tag
	}
	return fmt.Sprintf("_%.100s--%.16s", strings.NewReplacer("/", "_", "+", "_").Replace(tag), store.Sum([]byte(ref.String())))
}

// SetTag gives each tag a manifest of its own, since many registries delete only by digest.
func (r *remote) SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error {
	metadata, err := r.describe(ctx, wire.Blob{Kind: wire.Metadata, Key: store.Digest(entry.EnvID)})
	if err != nil {
		return err
	}
	manifest := r.artifact(metadata)
	manifest.Annotations = map[string]string{refAnnotation: ref.String(), pushedAnnotation: string(entry.PushedAt)}
	return r.putManifest(ctx, refTag(ref), manifest)
}

func (r *remote) entryOf(manifest v1.Manifest) (wire.Entry, error) {
	id, err := store.ParseEnvID(manifest.Config.Annotations[keyAnnotation])
	if err != nil {
		return wire.Entry{}, store.Errorf(store.ErrIntegrity, "a tag of %s has no valid env_id; have it pushed again", r.URL)
	}
	return wire.Entry{EnvID: id, ShortID: id.Short(), PushedAt: store.Timestamp(manifest.Annotations[pushedAnnotation])}, nil
}

func (r *remote) Tag(ctx context.Context, ref wire.Ref) (wire.Entry, error) {
	manifest, _, err := r.manifest(ctx, refTag(ref))
	if err != nil {
		return wire.Entry{}, err
	}
	r.learn(append(manifest.Layers, manifest.Config)...)
	return r.entryOf(manifest)
}

func (r *remote) Tags(ctx context.Context) (registry wire.Registry, err error) {
	tags, err := r.listTags(ctx)
	if err != nil {
		return registry, err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	var mu sync.Mutex
	for _, tag := range slices.DeleteFunc(tags, func(tag string) bool { return !strings.Contains(tag, "--") || strings.ContainsAny(tag, "/?#") }) {
		group.Go(func() error {
			manifest, _, err := r.manifest(ctx, tag)
			if errors.Is(err, store.ErrNotFound) {
				return nil // Someone else's image, or deleted just now.
			}
			ref, refErr := wire.ParseRef(manifest.Annotations[refAnnotation])
			if entry, entryErr := r.entryOf(manifest); refErr == nil && entryErr == nil && refTag(ref) == tag {
				mu.Lock()
				defer mu.Unlock()
				registry.Set(ref, entry)
			}
			return err
		})
	}
	err = group.Wait()
	return registry, err
}

func (r *remote) RemoveTag(ctx context.Context, ref wire.Ref) error {
	_, digest, err := r.manifest(ctx, refTag(ref))
	if err == nil {
		_, _, err = r.exchange(ctx, http.MethodDelete, "manifests/"+digest.String(), nil, nil)
	}
	return err
}
