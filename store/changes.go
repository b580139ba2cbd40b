package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/layertar"
)

// changesKey lets one job at a time read or replace an upper folder; reading may lift a mode for a moment.
func changesKey(id EnvID) Digest { return Sum(fmt.Appendf(nil, "changes %s", id)) }

// restoreKey keeps leases away from a restore.
func restoreKey(id EnvID) Digest { return Sum(fmt.Appendf(nil, "restore %s", id)) }

// Changes is one job's hold on an environment's upper folder.
type Changes struct {
	session *Session
	env     Metadata
	upper   layertar.Upper
	unlock  func()
}

// OpenChanges waits for other jobs that use the upper folder. Commands may go on running on it.
func (s *Session) OpenChanges(ctx context.Context, env Metadata) (*Changes, error) {
	if env.BaseLayer.IsZero() {
		return nil, Errorf(ErrInvalid, "%s was never built, so it cannot have changes", env.Label())
	}
	st := s.store
	unlock, err := st.exclusive.lock(ctx, changesKey(env.ID))
	if err != nil {
		return nil, err
	}
	c := &Changes{session: s, env: env, unlock: unlock}
	if err = durable.MkdirAll(st.envPath(env.ID), privateDir); err == nil {
		err = makeRoot(st.upperPath(env.ID))
	}
	if err == nil || errors.Is(err, fs.ErrExist) {
		c.upper, err = st.openUpper(env.ID)
	}
	if err != nil {
		unlock()
		return nil, err
	}
	return c, nil
}

// Close lets other jobs have the folder.
func (c *Changes) Close() {
	_ = c.upper.Dir.Close()
	c.unlock()
}

// Size estimates the size of the tar that Pack would store.
func (c *Changes) Size(ctx context.Context) int64 { return layertar.Measure(ctx, c.upper.Dir) }

// Diff reports each path that differs from the environment's tree, which must be unpacked.
func (c *Changes) Diff(ctx context.Context, report func(kind layertar.ChangeKind, path string) error) error {
	paths, err := c.session.Lowers(c.env)
	if err != nil {
		return err
	}
	lowers := make([]*os.File, len(paths))
	for i, path := range paths {
		if lowers[i], err = os.Open(path); err != nil {
			return err
		}
		defer lowers[i].Close()
	}
	return c.upper.Diff(ctx, lowers, report)
}

// Pack stores the changes as a tar. progress gets a copy of its bytes.
func (c *Changes) Pack(ctx context.Context, keepTimes bool, progress io.Writer) (tar Digest, report layertar.Report, err error) {
	tar, err = c.session.WriteObject(func(w io.Writer) (err error) {
		report, err = c.upper.Pack(ctx, io.MultiWriter(w, progress), keepTimes)
		return err
	})
	return tar, report, err
}

// CheckRestorable says why an environment cannot be restored in its present state, or returns nil.
func (m Metadata) CheckRestorable() error {
	switch m.State {
	case Running:
		return errRunning(m)
	case Archived:
		return errArchived(m)
	case Frozen:
		return Errorf(ErrBusy, "%s is frozen; `karapacectl unfreeze %[1]s` makes it writable", m.Label())
	}
	return nil
}

// Restore replaces the changes with those in layers, which may be none. Changes
// that no snapshot holds become one first, which it returns; progress gets their
// bytes. A crash leaves the old folder or the new. Only Close may follow.
func (c *Changes) Restore(ctx context.Context, layers []layertar.Opener, message string, progress io.Writer) (saved *Snapshot, err error) {
	st, id := c.session.store, c.env.ID
	unlock, err := st.exclusive.lock(ctx, restoreKey(id))
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := c.ifRestorable(func() error { return nil }); err != nil {
		return nil, err
	}
	stage := st.path(stagingDir + "/restore-" + id.String())
	op, err := st.logOperation(walRestore, id, walStep{RemoveDir: stage})
	if err != nil {
		return nil, err
	}
	// After the exchange, the folder in staging is the old one.
	defer func() { err = errors.Join(err, op.runSteps()) }()
	if err := unpackUpper(ctx, stage, layers); err != nil {
		return nil, err
	}
	if saved, err = c.keep(ctx, message, progress); err != nil {
		return nil, fmt.Errorf("nothing was restored, because the present changes could not be saved: %w", err)
	}
	return saved, c.ifRestorable(func() error {
		defer st.changed()
		// Moving a folder takes the right to write to it.
		if err := errors.Join(ctx.Err(), c.upper.Dir.Chmod(0o755)); err != nil {
			return err
		}
		if err := unix.Renameat2(unix.AT_FDCWD, stage, unix.AT_FDCWD, st.upperPath(id), unix.RENAME_EXCHANGE); err != nil {
			return fmt.Errorf("exchange %s and %s: %w; both must be on one local file system", stage, st.upperPath(id), err)
		}
		return durable.SyncDir(st.envPath(id))
	})
}

// ifRestorable runs do while the state cannot change.
func (c *Changes) ifRestorable(do func() error) error {
	st := c.session.store
	st.records.Lock()
	defer st.records.Unlock()
	env, err := st.readMetadata(c.env.ID)
	if err == nil {
		err = env.CheckRestorable()
	}
	if err != nil {
		return err
	}
	return do()
}

func unpackUpper(ctx context.Context, stage string, layers []layertar.Opener) error {
	if err := errors.Join(removeAll(stage), makeRoot(stage)); err != nil {
		return err
	}
	dir, err := os.Open(stage)
	if err != nil {
		return err
	}
	defer dir.Close()
	if _, err := layertar.Unpack(ctx, dir, layers, layertar.UnpackOptions{Overlay: true}); err != nil {
		return err
	}
	return durable.SyncFileSystem(dir)
}

// keep makes sure that a sound snapshot holds the changes, and returns it if it is new.
func (c *Changes) keep(ctx context.Context, message string, progress io.Writer) (*Snapshot, error) {
	if !c.session.store.HasChanges(c.env.ID) {
		return nil, nil
	}
	hasher := NewHasher()
	if _, err := c.upper.Pack(ctx, hasher, true); err != nil {
		return nil, err
	}
	timed := Digest(hasher.Sum(nil))
	if _, err := c.session.Layer(NewSnapshot(c.env, timed).Key()); err == nil && c.session.VerifyObject(ctx, timed) == nil {
		return nil, nil
	}
	tar, _, err := c.Pack(ctx, false, progress)
	if err != nil {
		return nil, err
	}
	if _, err := c.session.Layer(NewSnapshot(c.env, tar).Key()); err == nil {
		return nil, nil
	}
	snapshot, _, err := c.session.PutSnapshot(c.env, tar, message)
	return &snapshot, err
}
