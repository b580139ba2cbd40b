package carry

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store/layertar"
)

// ErrTooSlow ends an update whose programs have run for longer than Options.TimeLimit.
var ErrTooSlow = errors.New("the environment's programs did not finish in time")

// withFolder lends use a new folder in the scratch space. All that runs a
// program goes through it, and has the time limit.
func (c *Carrier) withFolder(ctx context.Context, use func(ctx context.Context, dir string) error) error {
	dir, err := os.MkdirTemp(c.opts.Scratch, "step-")
	if err != nil {
		return err
	}
	handle, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer handle.Close()

	if c.opts.TimeLimit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, c.opts.TimeLimit, ErrTooSlow)
		defer cancel()
	}
	if err = use(ctx, dir); err != nil && errors.Is(context.Cause(ctx), ErrTooSlow) {
		err = fmt.Errorf("%w: an update that nobody watches gives them %v", ErrTooSlow, c.opts.TimeLimit)
	}
	return errors.Join(err, layertar.Clear(handle))
}

// system lays a tree out in dir, as its difference from one that is unpacked, so that commands can run on it.
func (c *Carrier) system(ctx context.Context, dir string, tree *filetree.Tree, near Unpacked) (packages.System, error) {
	sys := packages.System{Lowers: []string{near.Dir}, Dir: dir + "/run", NoNetwork: c.opts.Offline}
	if !c.opts.Offline {
		sys.Env = c.opts.Env // A proxy's address may hold a password.
	}
	if err := os.MkdirAll(sys.Dir, 0o700); err != nil || !tree.Differs(near.Tree) {
		return sys, err
	}

	sys.Lowers = []string{dir + "/changes", near.Dir}
	return sys, tree.UnpackOver(ctx, sys.Lowers[0], near.Tree)
}

// runOn lends run a tree of the new base's descent as a system, and returns that tree with what the commands changed.
func (c *Carrier) runOn(ctx context.Context, tree *filetree.Tree, run func(context.Context, packages.System) error,
) (result *filetree.Tree, err error) {
	if c.opts.Installing != nil {
		c.opts.Installing()
	}

	err = c.withFolder(ctx, func(ctx context.Context, dir string) error {
		sys, err := c.system(ctx, dir, tree, c.opts.Base)
		if err == nil {
			err = run(ctx, sys)
		}
		if err == nil {
			result, err = c.withUpper(ctx, tree, sys.Upper())
		}
		return err
	})
	return result, err
}

// withUpper returns tree with what commands left in an overlay's upper folder.
func (c *Carrier) withUpper(ctx context.Context, tree *filetree.Tree, upper string) (*filetree.Tree, error) {
	dir, err := os.Open(upper)
	if errors.Is(err, os.ErrNotExist) {
		return tree, nil // Nothing had to run.
	}
	if err != nil {
		return nil, err
	}
	defer dir.Close()

	spool, err := os.CreateTemp(c.opts.Scratch, "packages-")
	if err != nil {
		return nil, err
	}
	c.spools = append(c.spools, spool)

	if _, err := layertar.Pack(ctx, spool, dir, layertar.Options{KeepTimes: true, Deletions: true}); err != nil {
		return nil, err
	}
	size, _ := spool.Seek(0, io.SeekCurrent) // This cannot fail.
	return tree.With(ctx, io.NewSectionReader(spool, 0, size))
}
