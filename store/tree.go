package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/layertar"
)

// A tree of ours has two empty files beside its rootfs. The original's images
// have neither, and are never collected.
const (
	ownedMark    = "karapace-tree"
	completeMark = "complete" // removed first, so that a half-removed tree is never used
)

// treeKey depends only on the layers, so environments with equal layers share a tree.
func treeKey(env Metadata) Digest {
	return Sum(fmt.Appendf(nil, "tree %s", env.TreeLayers()))
}

func (s *Store) treePath(key Digest) string { return s.path(imagesDir + "/" + key.String()) }

// Tree returns the path of an environment's flattened tree, and whether it has been unpacked.
func (s *Store) Tree(env Metadata) (rootfs string, unpacked bool) {
	dir := s.treePath(treeKey(env))
	return dir + "/rootfs", exists(dir + "/" + completeMark)
}

// TarOpeners returns verified readers for an environment's layers.
func (s *Session) TarOpeners(env Metadata) ([]layertar.Opener, error) {
	tars, err := s.Tars(env)
	var openers []layertar.Opener
	for _, digest := range tars {
		openers = append(openers, func() (io.ReadCloser, error) { return s.OpenObject(digest) })
	}
	return openers, err
}

// Unpack makes sure that an environment's tree is in images/. layers gives its
// tars, lowest first; if it is nil they come from the store. Files that are the
// same in the tree of one of relatives are linked. The tree appears only when it
// is verified and synced.
func (s *Session) Unpack(ctx context.Context, env Metadata, layers []layertar.Opener, relatives []Metadata) (layertar.Report, error) {
	key := treeKey(env)
	s.pin(key)
	unlock, err := s.store.exclusive.lock(ctx, key)
	if err != nil {
		return layertar.Report{}, err
	}
	defer unlock()
	if _, unpacked := s.store.Tree(env); unpacked {
		return layertar.Report{}, nil
	}
	if layers == nil {
		if layers, err = s.TarOpeners(env); err != nil {
			return layertar.Report{}, err
		}
	}
	var opts layertar.UnpackOptions
	for _, relative := range relatives {
		s.pin(treeKey(relative))
		if path, unpacked := s.store.Tree(relative); unpacked {
			if opts.Previous, err = os.Open(path); err == nil {
				defer opts.Previous.Close()
				break
			}
		}
	}
	stage, err := os.MkdirTemp(s.store.path(stagingDir), "tree-")
	if err != nil {
		return layertar.Report{}, err
	}
	report, err := buildTree(ctx, stage, layers, opts)
	if err == nil {
		err = s.store.publishTree(stage, key)
	}
	if err != nil {
		return layertar.Report{}, errors.Join(err, removeAll(stage))
	}
	return report, nil
}

func buildTree(ctx context.Context, stage string, layers []layertar.Opener, opts layertar.UnpackOptions) (layertar.Report, error) {
	err := errors.Join(
		os.Mkdir(stage+"/rootfs", 0o755), os.Chmod(stage+"/rootfs", 0o755),
		os.WriteFile(stage+"/"+ownedMark, nil, privateFile), os.WriteFile(stage+"/"+completeMark, nil, privateFile))
	if err != nil {
		return layertar.Report{}, err
	}
	rootfs, err := os.Open(stage + "/rootfs")
	if err != nil {
		return layertar.Report{}, err
	}
	defer rootfs.Close()
	report, err := layertar.Unpack(ctx, rootfs, layers, opts)
	if err != nil {
		return report, err
	}
	return report, durable.SyncFileSystem(rootfs)
}

func (s *Store) publishTree(stage string, key Digest) error {
	if err := durable.MkdirAll(s.path(imagesDir), privateDir); err != nil {
		return err
	}
	if err := s.removeTree(key); err != nil {
		return err
	}
	if err := os.Rename(stage, s.treePath(key)); err != nil {
		return err
	}
	return durable.SyncDir(s.path(imagesDir))
}

// removeTree needs no free space, and leaves the owned mark to the last so that GC can go on after a crash.
func (s *Store) removeTree(key Digest) error {
	dir := s.treePath(key)
	if err := removeDurably(dir + "/" + completeMark); err != nil {
		return err
	}
	if err := removeAll(dir + "/rootfs"); err != nil {
		return err
	}
	return removeAll(dir)
}

// LinkLower points env/<id>/lower at the environment's tree.
func (s *Session) LinkLower(env Metadata) error {
	link, target := s.store.envPath(env.ID)+"/lower", "../../"+imagesDir+"/"+treeKey(env).String()+"/rootfs"
	s.store.records.Lock()
	defer s.store.records.Unlock()
	if current, err := os.Readlink(link); current == target || err == nil && !strings.HasPrefix(current, "../../") {
		return nil // An absolute link is the original's, to its distribution image.
	}
	if err := s.store.note(env.ID, Origin{}); err != nil {
		return err
	}
	if err := ignoreMissing(os.Remove(link)); err != nil {
		return err
	}
	if err := os.Symlink(target, link); err != nil {
		return err
	}
	return durable.SyncDir(s.store.envPath(env.ID))
}
