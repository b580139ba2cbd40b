package store

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"

	"karapace.org/karapace/store/layertar"
)

// unpackedTree is a tree in images/ with the environments that run on it.
type unpackedTree struct {
	key   Digest
	tars  []Digest
	users []EnvID
}

// unpackedTrees leaves out those with a layer that is unreadable.
func (v *verifier) unpackedTrees(envs []Metadata) (trees []*unpackedTree) {
	byKey := map[Digest]*unpackedTree{}

	for _, env := range envs {
		_, unpacked := v.store.Tree(env)
		tars, readable := v.tarsOf(env)
		if !unpacked || !readable {
			continue
		}

		key := treeKey(env)
		if byKey[key] == nil {
			byKey[key] = &unpackedTree{key: key, tars: tars}
			trees = append(trees, byKey[key])
		}
		byKey[key].users = append(byKey[key].users, env.ID)
	}
	return trees
}

func (v *verifier) tarsOf(env Metadata) (tars []Digest, readable bool) {
	for _, key := range env.TreeLayers() {
		layer, sound := v.layers[key]
		if !sound {
			return nil, false
		}
		if !layer.TarHash.IsZero() {
			tars = append(tars, layer.TarHash)
		}
	}
	return tars, true
}

// compareTree passes over a tree whose tars are damaged: it may be the better copy.
func (v *verifier) compareTree(ctx context.Context, tree *unpackedTree) error {
	var layers []*io.SectionReader
	for _, digest := range tree.tars {
		if !v.objects[digest] {
			return nil
		}
		object, err := v.store.openObject(digest)
		if err != nil {
			return err
		}
		defer object.Close()
		layers = append(layers, object.Unverified())
	}

	damage, err := v.firstDifference(ctx, tree.key, layers)
	if damage != nil {
		for _, id := range tree.users {
			v.add(damage, id)
		}
	}
	return err
}

// firstDifference returns nil for a tree that is what its layers say.
func (v *verifier) firstDifference(ctx context.Context, key Digest, layers []*io.SectionReader) (*Damage, error) {
	path := v.store.rootfsPath(key)
	rootfs, err := os.Open(path)
	if err != nil {
		return &Damage{TreeFile, key, path, err}, nil
	}
	defer rootfs.Close()

	difference, err := layertar.Compare(ctx, rootfs, layers, &v.progress)
	if errors.Is(err, layertar.ErrRefused) {
		return nil, nil // Layers that unpack but do not flatten say nothing about the tree.
	}
	if difference == nil {
		return nil, err
	}
	return &Damage{TreeFile, key, filepath.Join(path, difference.Path), difference.Err}, nil
}
