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
next:
	for _, env := range envs {
		if _, unpacked := v.Tree(env); !unpacked {
			continue
		}
		tree := &unpackedTree{key: treeKey(env)}
		for _, key := range env.TreeLayers() {
			if layer, sound := v.layers[key]; !sound {
				continue next
			} else if !layer.TarHash.IsZero() {
				tree.tars = append(tree.tars, layer.TarHash)
			}
		}
		if byKey[tree.key] == nil {
			byKey[tree.key], trees = tree, append(trees, tree)
		}
		byKey[tree.key].users = append(byKey[tree.key].users, env.ID)
	}
	return trees
}

// compareTree passes over a tree whose tars are damaged: it may be the better copy.
func (v *verifier) compareTree(ctx context.Context, tree *unpackedTree) error {
	var layers []*io.SectionReader
	for _, digest := range tree.tars {
		if !v.objects[digest] {
			return nil
		}
		object, err := v.openObject(digest)
		if err != nil {
			return err
		}
		defer object.Close()
		layers = append(layers, object.Unverified())
	}
	damage := &Damage{Kind: TreeFile, Key: tree.key, Path: v.treePath(tree.key) + "/rootfs"}
	rootfs, err := os.Open(damage.Path)
	if damage.Cause = err; err == nil {
		defer rootfs.Close()
		difference, err := layertar.Compare(ctx, rootfs, layers, &v.progress)
		if errors.Is(err, layertar.ErrRefused) {
			return nil // Layers that unpack but do not flatten say nothing about the tree.
		} else if difference == nil {
			return err
		}
		damage.Path, damage.Cause = filepath.Join(damage.Path, difference.Path), difference.Err
	}
	for _, id := range tree.users {
		v.add(damage, id)
	}
	return nil
}
