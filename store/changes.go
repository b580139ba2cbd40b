package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/dirfd"
	"karapace.org/karapace/store/layertar"
)

// changesKey lets one job at a time read or replace an upper folder; reading may lift a mode for a moment.
func changesKey(id EnvID) Digest { return Sum(fmt.Appendf(nil, "changes %s", id)) }

// Changes is one job's hold on an environment's upper folder.
type Changes struct {
	session *Session
	env     Metadata
	// opened is the record at the time of OpenChanges. A command that starts later changes it.
	opened Metadata
	upper  upperFolder
	unlock func()
}

// OpenChanges waits for other jobs that use the upper folder. Commands may go on running on it.
func (s *Session) OpenChanges(ctx context.Context, env Metadata) (*Changes, error) {
	if env.BaseLayer.IsZero() {
		return nil, Errorf(ErrInvalid, "%s was never built, so it cannot have changes", env.Label())
	}
	st := s.store
	unlock, err := st.exclusive.Lock(ctx, changesKey(env.ID))
	if err != nil {
		return nil, err
	}
	c := &Changes{session: s, env: env, unlock: unlock}
	if err := c.open(); err != nil {
		unlock()
		return nil, err
	}
	return c, nil
}

func (c *Changes) open() error {
	st, id := c.session.store, c.env.ID
	defer st.lockRest(id)()

	current, err := st.readMetadata(id)
	if err != nil {
		return err
	}
	c.opened = current
	if err := st.prepareUpper(current); err != nil {
		return err
	}

	if err := durable.MkdirAll(st.envPath(id), privateDir); err != nil {
		return err
	}
	if err := makeRoot(st.upperPath(id)); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	upper, err := st.openUpper(id)
	c.upper = upperFolder{upper, st, id}
	return err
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
		lowers[i], err = os.Open(path)
		if err != nil {
			return err
		}
		defer lowers[i].Close()
	}
	return c.upper.Diff(ctx, lowers, report)
}

// Pack stores the changes as a tar. progress gets a copy of its bytes.
func (c *Changes) Pack(
	ctx context.Context, keepTimes bool, progress io.Writer,
) (tar Digest, report layertar.Report, err error) {
	tar, err = c.session.WriteObject(func(w io.Writer) (err error) {
		report, err = c.upper.Pack(ctx, io.MultiWriter(w, progress), keepTimes)
		return err
	})
	return tar, report, err
}

// Capture is Pack for the user's own work, whose times it keeps exactly.
func (c *Changes) Capture(
	ctx context.Context, opts layertar.CaptureOptions, progress io.Writer,
) (Digest, layertar.Captured, error) {
	var captured layertar.Captured
	tar, err := c.session.WriteObject(func(w io.Writer) (err error) {
		captured, err = c.upper.Capture(ctx, io.MultiWriter(w, progress), opts)
		return err
	})
	return tar, captured, err
}

// Outline writes what Capture would, but with the content of most files left in the folder that it returns.
// That stays open until Close. While a session runs, the files may change, so all content is written.
func (c *Changes) Outline(ctx context.Context, w io.Writer) (*os.File, layertar.Captured, error) {
	atRest := c.opened.State != Running && !c.session.store.hasOtherOwners(c.env.ID)
	captured, err := c.upper.Capture(ctx, w, layertar.CaptureOptions{Outline: atRest})
	return c.upper.Dir, captured, err
}

// Sum returns the digest of the tar that Capture would store.
func (c *Changes) Sum(ctx context.Context) (Digest, error) {
	hasher := NewHasher()
	_, err := c.upper.Capture(ctx, hasher, layertar.CaptureOptions{})
	return Digest(hasher.Sum(nil)), err
}

// GiveUp drops the changes below a folder, once secure has put them elsewhere. No command runs
// in between, and it fails with ErrBusy if one has since OpenChanges. It can be repeated.
func (c *Changes) GiveUp(folder string, secure func() error) error {
	st, id := c.session.store, c.env.ID
	defer st.lockRest(id)()

	now, err := st.readMetadata(id)
	if err == nil && (now.State == Running || now.UpdatedAt != c.opened.UpdatedAt) {
		err = Errorf(ErrBusy, "%s was used in the meantime, so nothing was changed; try again", now.Label())
	}
	if err == nil {
		err = secure()
	}
	if err != nil {
		return err
	}

	dir, err := dirfd.Walk(int(c.upper.Dir.Fd()), strings.Split(strings.Trim(folder, "/"), "/"))
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP) {
		return nil
	}
	if err != nil {
		return err
	}
	defer unix.Close(dir)

	if err := removeDurably(st.ledgerPath(id)); err != nil {
		return err
	}
	defer st.sealUpper(id)
	return errors.Join(unix.Fchmod(dir, 0o755), dirfd.Clear(dir), durable.SyncFileSystem(c.upper.Dir))
}
