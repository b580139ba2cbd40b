package store

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/diskusage"
)

// Layout turns a store compact, and back. A compact store keeps each file once: the tars of an unpacked
// tree are split, and their files' content is read from that tree. See package splittar.
//
// Each object changes its form in one rename, and either form can be read at any time. So all of this
// may run beside other work, and can be stopped at any moment.
type Layout struct{ store *Store }

// Layout returns the way to change the store's layout.
func (s *Store) Layout() Layout { return Layout{s} }

// LayoutChange is what Compact or Undo did.
type LayoutChange struct {
	// Objects is how many changed their form.
	Objects int
	// FreedBytes is the room gained, and negative for room taken.
	FreedBytes int64
}

// layoutKey is the lock that keeps an undo apart from all splitting.
var layoutKey = Sum([]byte("layout"))

// maxSplitAtOnce is the size of tar that is split before a command runs, and not by Settle.
const maxSplitAtOnce = 16 << 20

// Compact makes the store compact. It needs room only for one tar's headers and hidden files.
// progress, which may be nil, hears of bytes done. A damaged tar stays as it is, and is in the error.
func (l Layout) Compact(ctx context.Context, progress func(done, total int64)) (LayoutChange, error) {
	unlock, err := l.store.exclusive.Lock(ctx, layoutKey)
	if err != nil {
		return LayoutChange{}, err
	}
	defer unlock()

	if err := l.store.changeVersion(versionFile{FormatVersion: compactVersion}); err != nil {
		return LayoutChange{}, err
	}
	return l.splitAll(ctx, progress)
}

// Settle splits the tars that a compact store has had unpacked since. In a plain store it does nothing.
func (l Layout) Settle(ctx context.Context) error {
	if !l.isCompact() {
		return nil
	}
	unlock, err := l.store.exclusive.Lock(ctx, layoutKey)
	if err != nil {
		return err
	}
	defer unlock()

	if l.isCompact() {
		_, err = l.splitAll(ctx, nil)
	}
	return err
}

// isCompact is false from the moment that an undo begins.
func (l Layout) isCompact() bool {
	if !l.store.maySplit.Load() {
		return false
	}
	version, err := l.store.readVersion()
	return err == nil && version.FormatVersion == compactVersion && !version.Undoing
}

// placement is a tar with the tree that should have its files.
type placement struct {
	tar, tree Digest
	size      int64
}

// misplaced lists the tars of the trees in use that are plain, or that have their files in another version's tree.
func (l Layout) misplaced() (due []placement, err error) {
	st := l.store
	listing, err := st.List()
	if err != nil {
		return nil, err
	}
	envs := slices.DeleteFunc(slices.Clone(listing.Environments), func(env Metadata) bool {
		return !needsTree(env) || !st.canBeHome(treeKey(env))
	})
	// The fewer layers a tree has, the fewer of a tar's files are hidden in it.
	slices.SortStableFunc(envs, func(a, b Metadata) int { return len(a.DependencyLayers) - len(b.DependencyLayers) })

	trees := map[Digest][]Digest{}
	for _, env := range envs {
		for _, tar := range st.readableTars(env) {
			trees[tar] = append(trees[tar], treeKey(env))
		}
	}
	for _, tar := range slices.SortedFunc(maps.Keys(trees), compareKeys) {
		if c, err := st.openContent(tar); err == nil {
			if !slices.Contains(trees[tar], c.home()) {
				due = append(due, placement{tar, trees[tar][0], c.Size()})
			}
			_ = c.close()
		}
	}
	return due, nil
}

func (l Layout) splitAll(ctx context.Context, progress func(done, total int64)) (LayoutChange, error) {
	if err := l.store.mendTrees(); err != nil {
		return LayoutChange{}, err
	}
	due, err := l.misplaced()
	if err != nil {
		return LayoutChange{}, err
	}
	return l.changeEach(ctx, due, progress, func(p placement) error { return l.store.split(ctx, p.tar, p.tree) })
}

// changeEach goes on past a damaged object, and past one that a job is writing.
func (l Layout) changeEach(
	ctx context.Context, due []placement, progress func(done, total int64), change func(placement) error,
) (done LayoutChange, damage error) {
	var bytes, total int64
	for _, p := range due {
		total += p.size
	}
	for _, p := range due {
		if progress != nil {
			progress(bytes, total)
		}
		bytes += p.size

		before := diskusage.Size(l.store.objectPath(p.tar))
		switch err := change(p); {
		case err == nil:
			done.Objects++
			done.FreedBytes += before - diskusage.Size(l.store.objectPath(p.tar))
		case errors.Is(err, ErrBusy) || isMissing(err):
		case errors.Is(err, ErrIntegrity):
			damage = cmp.Or(damage, err)
		default:
			return done, err
		}
	}
	return done, cmp.Or(ctx.Err(), damage)
}

// splitSmallTars spares a small environment the wait for Settle.
func (l Layout) splitSmallTars(env Metadata) error {
	if !l.store.maySplit.Load() {
		return nil
	}
	unlock, locked := l.store.exclusive.TryLock(layoutKey)
	if !locked {
		return nil
	}
	defer unlock()
	if !l.isCompact() {
		return nil
	}

	for _, tar := range l.store.readableTars(env) {
		c, err := l.store.openContent(tar)
		if err != nil {
			return err
		}
		_ = c.close()
		if c.split == nil && c.Size() <= maxSplitAtOnce {
			if err := l.store.split(context.Background(), tar, treeKey(env)); err != nil {
				return err
			}
		}
	}
	return nil
}

// Undo turns the store back into plain format v2. It needs the room that the tars take, and no more.
// progress, which may be nil, hears of bytes done. Once it has begun nothing is split, until Compact.
func (l Layout) Undo(ctx context.Context, progress func(done, total int64)) (LayoutChange, error) {
	st := l.store
	unlock, err := st.exclusive.Lock(ctx, layoutKey)
	if err != nil {
		return LayoutChange{}, err
	}
	defer unlock()
	if version, err := st.readVersion(); err != nil || version.FormatVersion == formatVersion {
		return LayoutChange{}, err
	}

	due, err := st.splitObjects()
	if err == nil {
		err = l.checkRoomToUndo(due)
	}
	if err == nil {
		err = st.changeVersion(versionFile{FormatVersion: compactVersion, Undoing: true})
	}
	if err != nil {
		return LayoutChange{}, err
	}

	done, err := l.changeEach(ctx, due, progress, func(p placement) error { return st.unsplit(ctx, p.tar) })
	if err != nil {
		return done, err
	}
	return done, st.changeVersion(versionFile{FormatVersion: formatVersion})
}

func (l Layout) checkRoomToUndo(due []placement) error {
	var needed, freed int64
	for _, p := range due {
		needed = max(needed, p.size-freed)
		freed += diskusage.Size(l.store.objectPath(p.tar)) - p.size
	}
	free, err := l.store.FreeBytes()
	if err == nil && needed > free {
		return Errorf(unix.ENOSPC, "a plain store needs %s more than is free in %s; run `karapacectl gc` or "+
			"make room, then try again", humanize.Bytes(uint64(needed-free)), l.store.root)
	}
	return err
}
