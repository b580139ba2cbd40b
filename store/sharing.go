package store

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/dirfd"
	"karapace.org/karapace/store/internal/diskusage"
	"karapace.org/karapace/store/layertar"
)

// An update's tree is quick to make because its unchanged files are hard links
// into the earlier version's tree. But commands would see those links: gzip, for
// one, refuses a file that has another. So files are borrowed only from a tree
// that is on its way out, and that tree is removed before the new one runs.

// smallTree is how many entries a tree may have for that removal not to be worth putting off.
const smallTree = 2000

// borrowTree opens the tree of the first relative that can lend files to env, or returns nil.
func (s *Store) borrowTree(env Metadata, relatives []Metadata) (rootfs *os.File, release func()) {
	for _, relative := range relatives {
		losesName := relative.Name == env.Name && relative.State == Built
		if !losesName && !canSpareTree(relative) {
			continue
		}

		key := treeKey(relative)
		s.pins.Add(key)
		if rootfs := s.openToBorrow(relative); rootfs != nil {
			return rootfs, func() {
				_ = rootfs.Close()
				s.pins.Release(key)
			}
		}
		s.pins.Release(key)
	}
	return nil, func() {}
}

func (s *Store) openToBorrow(lender Metadata) *os.File {
	path, unpacked := s.Tree(lender)
	if !unpacked || removeDurably(s.treePath(treeKey(lender))+"/"+unsharedMark) != nil {
		return nil
	}
	rootfs, _ := os.Open(path)
	return rootfs
}

// canSpareTree reports an environment that can wait for its tree to be unpacked again.
func canSpareTree(env Metadata) bool {
	return !needsTree(env) || hasKeptName(env) && env.State != Running
}

func (s *Store) mayShareFiles(key Digest) bool {
	return exists(s.treePath(key)+"/"+completeMark) && !exists(s.treePath(key)+"/"+unsharedMark)
}

// HasReadyTree reports whether an environment's tree is unpacked, and fit for commands as it is.
func (s *Store) HasReadyTree(env Metadata) bool {
	return s.canBeHome(treeKey(env)) && !s.mayShareFiles(treeKey(env))
}

func (s *Store) isSharedAndSmall(key Digest) bool {
	if !s.mayShareFiles(key) {
		return false
	}
	dir, err := os.Open(s.treePath(key))
	if err != nil {
		return false
	}
	defer dir.Close()

	entries := 0
	return dirfd.Visit(int(dir.Fd()), func(*unix.Stat_t) bool {
		entries++
		return entries < smallTree
	})
}

// unshareTree comes before a command runs. A tree that stays shared still works,
// so a failure, such as a full disk, is only logged.
func (s *Session) unshareTree(env Metadata) {
	if !s.store.mayShareFiles(treeKey(env)) {
		return
	}
	if err := s.endSharing(context.Background(), env); err != nil && !errors.Is(err, ErrBusy) {
		slog.Warn("the tree still shares files with another version", "env", env.ID.Short(), "error", err)
	}
}

func (s *Session) endSharing(ctx context.Context, env Metadata) error {
	st, key := s.store, treeKey(env)
	s.pin(key)
	unlock, err := st.exclusive.Lock(ctx, key)
	if err != nil {
		return err
	}
	defer unlock()
	if !st.mayShareFiles(key) {
		return nil // Another job has done it meanwhile.
	}

	if err := st.evictSpareTrees(ctx, key); err != nil {
		return err
	}
	if diskusage.SharesFiles(st.rootfsPath(key)) {
		return s.unpackAgain(ctx, env, layertar.UnpackOptions{}) // The other tree is needed too.
	}

	// Another job's pin may mean that it is borrowing from this tree right now.
	_, err = st.pins.IfOnlyOwn(key, 1, func() error {
		return os.WriteFile(st.treePath(key)+"/"+unsharedMark, nil, privateFile)
	})
	return err
}

// evictSpareTrees removes every tree but one that no environment in use needs.
func (s *Store) evictSpareTrees(ctx context.Context, except Digest) error {
	keys, err := s.ownTrees()
	if err != nil {
		return err
	}

	for _, key := range keys {
		// A tree that is half removed has no complete mark, and may still hold links.
		if key == except || exists(s.treePath(key)+"/"+unsharedMark) {
			continue
		}
		unlock, err := s.lockTreeToEvict(ctx, key)
		if err == nil {
			err = s.evictTree(key, except, func(user Metadata) bool { return !canSpareTree(user) })
			unlock()
		}
		if err != nil && !errors.Is(err, ErrBusy) {
			return err
		}
	}
	return nil
}

// lockTreeToEvict waits only for a tree that nobody has pinned, which GC may be removing.
// A job that is unsharing another tree has pinned that, so two never wait for each other.
func (s *Store) lockTreeToEvict(ctx context.Context, key Digest) (unlock func(), err error) {
	if s.pins.InUse(key) {
		return nil, errTreeInUse()
	}
	return s.exclusive.Lock(ctx, key)
}

// evictTree removes a tree, unless a job or an environment that needs it is in the way. The caller has its lock.
func (s *Store) evictTree(key, heir Digest, needs func(user Metadata) bool) error {
	err := s.whileTreeIsFree(key, 0, needs, func() error {
		return ignoreMissing(os.Remove(s.treePath(key) + "/" + completeMark))
	})
	if err != nil {
		return err
	}
	return s.removeTree(key, heir)
}

// unpackAgain replaces a tree, in one step, with a new one. The caller has its lock and a pin.
func (s *Session) unpackAgain(ctx context.Context, env Metadata, opts layertar.UnpackOptions) error {
	st, key := s.store, treeKey(env)
	isRunning := func(user Metadata) bool { return user.State == Running }
	if err := st.whileTreeIsFree(key, 1, isRunning, func() error { return nil }); err != nil {
		return err
	}

	layers, err := s.TarOpeners(env)
	if err != nil {
		return err
	}
	stage, err := os.MkdirTemp(st.path(stagingDir), "tree-")
	if err != nil {
		return err
	}

	if _, err = buildTree(ctx, stage, layers, opts); err == nil {
		err = st.whileTreeIsFree(key, 1, isRunning, func() error { return st.exchangeTree(stage, key) })
	}
	return errors.Join(err, durable.SyncDir(st.path(imagesDir)), removeAll(stage))
}

// whileTreeIsFree runs change, which must be quick, or fails with ErrBusy. A lease pins
// the tree until its environment is Running, so one of the two checks sees every user.
func (s *Store) whileTreeIsFree(key Digest, ownPins int, needs func(user Metadata) bool, change func() error) error {
	s.records.Lock()
	defer s.records.Unlock()

	listing, err := s.list()
	if err != nil {
		return err
	}
	i := slices.IndexFunc(listing.Environments, func(env Metadata) bool { return needs(env) && treeKey(env) == key })
	if i >= 0 && listing.Environments[i].State == Running {
		return errRunning(listing.Environments[i])
	}
	if i >= 0 {
		return errTreeInUse()
	}

	ran, err := s.pins.IfOnlyOwn(key, ownPins, change)
	if !ran {
		return errTreeInUse()
	}
	return err
}

func errTreeInUse() error {
	return Errorf(ErrBusy, "a job is using it; wait for that, or see `karapacectl jobs` and cancel it")
}
