package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/wal"
	"karapace.org/karapace/store/layertar"
)

// restoreKey keeps leases away from a restore.
func restoreKey(id EnvID) Digest { return Sum(fmt.Appendf(nil, "restore %s", id)) }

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
func (c *Changes) Restore(
	ctx context.Context, layers []layertar.Opener, message string, progress io.Writer,
) (saved *Snapshot, err error) {
	st, id := c.session.store, c.env.ID
	unlock, err := st.exclusive.Lock(ctx, restoreKey(id))
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := c.ifRestorable(func() error { return nil }); err != nil {
		return nil, err
	}

	stage := st.path(stagingDir + "/restore-" + id.String())
	op, err := st.logOperation(wal.Restore, id, walStep{RemoveDir: stage})
	if err != nil {
		return nil, err
	}
	// After the exchange, the folder in staging is the old one.
	defer func() { err = errors.Join(err, op.runSteps()) }()

	if err := unpackUpper(ctx, stage, layers); err != nil {
		return nil, err
	}
	saved, err = c.saveUnsaved(ctx, message, progress)
	if err != nil {
		return nil, fmt.Errorf("nothing was restored, because the present changes could not be saved: %w", err)
	}
	return saved, c.ifRestorable(func() error { return c.exchangeUpper(ctx, stage) })
}

// exchangeUpper swaps the upper folder and stage in one step. The caller holds the lock on records.
func (c *Changes) exchangeUpper(ctx context.Context, stage string) error {
	st, id := c.session.store, c.env.ID
	defer st.changed()

	if err := ctx.Err(); err != nil {
		return err
	}
	// Moving a folder takes the right to write to it.
	if err := c.upper.Dir.Chmod(0o755); err != nil {
		return err
	}
	if err := removeDurably(st.ledgerPath(id)); err != nil {
		return err
	}

	upper := st.upperPath(id)
	if err := unix.Renameat2(unix.AT_FDCWD, stage, unix.AT_FDCWD, upper, unix.RENAME_EXCHANGE); err != nil {
		return fmt.Errorf("exchange %s and %s: %w; both must be on one local file system", stage, upper, err)
	}
	st.sealUpper(id)
	return durable.SyncDir(st.envPath(id))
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

// saveUnsaved makes sure that a sound snapshot holds the changes, and returns it if it is new.
func (c *Changes) saveUnsaved(ctx context.Context, message string, progress io.Writer) (*Snapshot, error) {
	st := c.session.store
	if !st.HasChanges(c.env.ID) {
		return nil, nil
	}

	kind := Rescued
	hasMovedOn := c.opened.Name == "" || hasKeptName(c.opened)
	if handed := st.readNotes(c.env.ID).HandedOver; hasMovedOn && handed != nil && st.upperIs(c.env.ID, handed.Changes) {
		kind = Superseded
	}

	// Hash first, so that going from one snapshot to another needs no room for a copy.
	tar, err := c.Sum(ctx)
	if err != nil {
		return nil, err
	}
	if err := c.session.VerifyObject(ctx, tar); err != nil {
		if tar, _, err = c.Capture(ctx, layertar.CaptureOptions{}, progress); err != nil {
			return nil, err
		}
	}

	snapshot, known, err := c.session.PutSnapshotAs(kind, c.env, tar, message)
	if known || err != nil {
		return nil, err
	}
	return &snapshot, nil
}
