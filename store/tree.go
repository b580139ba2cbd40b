package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/dirfd"
	"karapace.org/karapace/store/layertar"
)

// A tree of ours has empty files beside its rootfs. The original's images have
// none, and are never collected.
const (
	ownedMark    = "karapace-tree"
	completeMark = "complete" // removed first, so that a half-removed tree is never used
	unsharedMark = "unshared" // no file of the tree is a hard link into another tree
	suspectMark  = "suspect"  // an object that had its files here was damaged; see mend.go
)

// treeKey depends only on the layers, so environments with equal layers share a tree.
func treeKey(env Metadata) Digest {
	return Sum(fmt.Appendf(nil, "tree %s", env.TreeLayers()))
}

func (s *Store) treePath(key Digest) string { return s.path(imagesDir + "/" + key.String()) }

func (s *Store) rootfsPath(key Digest) string { return s.treePath(key) + "/rootfs" }

// Tree returns the path of an environment's flattened tree, and whether it has been unpacked.
func (s *Store) Tree(env Metadata) (rootfs string, unpacked bool) {
	dir := s.treePath(treeKey(env))
	return dir + "/rootfs", exists(dir + "/" + completeMark)
}

// needsTree is false for an environment that nobody is expected to run. Its tree can be unpacked again.
func needsTree(env Metadata) bool {
	return env.State == Running || env.RefCount > 0 && env.State != Archived
}

// ownTrees lists the trees that we made, whole or not.
func (s *Store) ownTrees() ([]Digest, error) {
	keys, err := keysIn[Digest](s, imagesDir)
	return slices.DeleteFunc(keys, func(key Digest) bool { return !exists(s.treePath(key) + "/" + ownedMark) }), err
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
// tars, lowest first; if it is nil they come from the store. If one of relatives
// is an earlier version on its way out, the files that are the same in its tree are
// linked; see sharing.go. The tree appears only when it is verified and synced.
func (s *Session) Unpack(
	ctx context.Context, env Metadata, layers []layertar.Opener, relatives []Metadata,
) (layertar.Report, error) {
	key := treeKey(env)
	s.pin(key)
	unlock, err := s.store.exclusive.Lock(ctx, key)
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

	previous, release := s.store.borrowTree(env, relatives)
	defer release()

	stage, err := os.MkdirTemp(s.store.path(stagingDir), "tree-")
	if err != nil {
		return layertar.Report{}, err
	}
	report, err := buildTree(ctx, stage, layers, layertar.UnpackOptions{Previous: previous})
	if err == nil {
		err = s.store.publishTree(stage, key)
	}
	if err != nil {
		return layertar.Report{}, errors.Join(err, removeAll(stage))
	}
	return report, nil
}

func buildTree(
	ctx context.Context, stage string, layers []layertar.Opener, opts layertar.UnpackOptions,
) (layertar.Report, error) {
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
	if err == nil && report.Linked == 0 {
		err = os.WriteFile(stage+"/"+unsharedMark, nil, privateFile)
	}
	if err != nil {
		return report, err
	}
	return report, durable.SyncFileSystem(rootfs)
}

func (s *Store) publishTree(stage string, key Digest) error {
	if err := durable.MkdirAll(s.path(imagesDir), privateDir); err != nil {
		return err
	}
	if s.maySplit.Load() && exists(s.treePath(key)) {
		// Objects may have their files in what is left there. The new tree has the same ones.
		if s.exchangeTree(stage, key) == nil {
			return errors.Join(durable.SyncDir(s.path(imagesDir)), removeAll(stage))
		}
	}
	if err := s.removeTree(key, Digest{}); err != nil {
		return err
	}
	if err := os.Rename(stage, s.treePath(key)); err != nil {
		return err
	}
	return durable.SyncDir(s.path(imagesDir))
}

// exchangeTree leaves the old tree in stage. Sync images/ before that is taken apart.
func (s *Store) exchangeTree(stage string, key Digest) error {
	return unix.Renameat2(unix.AT_FDCWD, stage, unix.AT_FDCWD, s.treePath(key), unix.RENAME_EXCHANGE)
}

// removeTree needs free space only if objects have their files there; heir, if not zero, is a tree that may share
// those. It leaves the owned mark to the last, so that GC can go on after a crash.
func (s *Store) removeTree(key, heir Digest) error {
	dir := s.treePath(key)
	if err := removeDurably(dir + "/" + completeMark); err != nil {
		return err
	}
	if err := s.vacate(key, heir); err != nil {
		return err
	}
	if err := dirfd.RemoveLarge(unix.AT_FDCWD, dir+"/rootfs"); err != nil {
		return err
	}
	return removeAll(dir)
}

// LinkLower points env/<id>/lower at the environment's tree, or for one of the
// original's at its distribution image. It is the last step of making a tree usable.
func (s *Session) LinkLower(env Metadata) error {
	if err := s.writeLowerLink(env); err != nil {
		return err
	}
	s.mendTree(env)
	if s.store.isSharedAndSmall(treeKey(env)) {
		s.unshareTree(env)
	}
	if err := s.store.Layout().splitSmallTars(env); err != nil && !errors.Is(err, ErrBusy) {
		slog.Warn("the store keeps a tree's files twice for now", "env", env.ID.Short(), "error", err)
	}
	return nil
}

func (s *Store) lowerPath(id EnvID) string { return s.envPath(id) + "/lower" }

func (s *Session) writeLowerLink(env Metadata) error {
	link, target := s.store.lowerPath(env.ID), "../../"+imagesDir+"/"+treeKey(env).String()+"/rootfs"
	image, hasImage := s.originalImage(env)
	if hasImage {
		target = image
	}

	s.store.records.Lock()
	defer s.store.records.Unlock()

	current, err := os.Readlink(link)
	isOriginals := err == nil && !strings.HasPrefix(current, "../../")
	if current == target || isOriginals && !hasImage {
		return nil
	}

	if err := s.store.ensureNotes(env.ID); err != nil {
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
