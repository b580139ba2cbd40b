package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/layertar"
)

// changesKey lets one job at a time read or replace an upper folder; reading may lift a mode for a moment.
func changesKey(id EnvID) Digest { return Sum(fmt.Appendf(nil, "changes %s", id)) }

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
