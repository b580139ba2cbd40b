package carry

import (
	"context"
	"fmt"
	"path"

	"karapace.org/karapace/daemon/internal/filetree"
)

// replay makes one step's edits on the new tree.
type replay struct {
	carrier  *Carrier
	step     Step
	tree     *filetree.Tree
	accounts renumbering
}

func (c *Carrier) newReplay(step Step, onto *filetree.Tree) (*replay, error) {
	accounts, err := renumber(step, onto)
	c.report.Renumbered = c.report.Renumbered || len(accounts.users)+len(accounts.groups) > 0

	return &replay{carrier: c, step: step, tree: onto.Clone(), accounts: accounts}, err
}

// run makes the edits, and has the packages installed between the early and the late ones.
func (r *replay) run(ctx context.Context, s *survey, edits []edit) error {
	stale, edits := findStale(r.step, r.tree, edits)
	early, late := timed(edits, beforePackages), timed(edits, afterPackages)

	if err := r.apply(ctx, early); err != nil {
		return err
	}
	if err := s.state.MergeEarly(r.tree); err != nil {
		return err
	}

	if s.needsManager() || s.relink {
		installed, err := r.carrier.reinstall(ctx, s, r.tree, late)
		if err != nil {
			return err
		}
		r.carrier.forgetRegenerated(r.tree, installed)
		r.tree = installed
	}

	if err := r.apply(ctx, late); err != nil {
		return err
	}
	if err := s.state.MergeLate(r.tree, r.accounts.of); err != nil {
		return err
	}
	return r.regenerate(ctx, s, stale)
}

func (r *replay) apply(ctx context.Context, edits []edit) error {
	for _, e := range edits {
		if err := ctx.Err(); err != nil {
			return err
		}

		e.before, e.after = r.accounts.of(e.before), r.accounts.of(e.after)
		target := path.Join(r.locateDir(path.Dir(e.path)), path.Base(e.path))

		var err error
		switch {
		case e.manner == accessOnly:
			err = r.changeAccess(target, e)
		case e.manner == ifItLeads:
			r.relink(target, e)
		case e.after == nil:
			err = r.delete(target, e)
		case e.after.IsDir():
			err = r.putDir(target, e)
		default:
			err = r.putFile(target, e)
		}
		if err != nil {
			return fmt.Errorf("carry %q: %w", e.path, err)
		}
	}
	return nil
}

// locateDir returns where a directory of the user's is in the new tree, which
// may have moved it and left a link, as when /lib became /usr/lib.
func (r *replay) locateDir(name string) string {
	if name == "/" || r.tree.Get(name).IsDir() {
		return name
	}

	literal := path.Join(r.locateDir(path.Dir(name)), path.Base(name))
	if resolved, ok := r.tree.Resolve(literal); ok && r.tree.Get(resolved).IsDir() {
		return resolved
	}
	return literal
}

// ensureDir brings back a directory of the user's, and those above it, where the new tree has none.
func (r *replay) ensureDir(name string) {
	target := r.locateDir(name)
	if r.tree.Get(target).IsDir() {
		return
	}

	r.ensureDir(path.Dir(name))
	if obstacle := r.tree.Get(target); obstacle != nil {
		r.carrier.conflict(target, BothChanged, obstacle)
	}
	r.tree.PutDir(target, r.accounts.of(r.step.After.Get(name)))
}

// changeAccess leaves a plain directory alone: that is how packages make them, so it is no choice of the user's.
func (r *replay) changeAccess(target string, e edit) error {
	current := r.tree.Get(target)
	same, err := filetree.SameContent(current, e.after)
	if !same || filetree.SameAccess(current, e.after) {
		return err
	}

	switch plain := e.after.Mode == 0o755 && len(e.after.Attributes) == 0; {
	case !current.IsDir():
		r.tree.Put(target, e.after)
	case !plain:
		r.tree.PutDir(target, e.after)
	}
	return nil
}

func (r *replay) relink(target string, e edit) {
	current := r.tree.Get(target)
	if current != nil && (current.Kind != filetree.Symlink || current.Target == e.after.Target) {
		return
	}

	destination := e.after.Target
	if !path.IsAbs(destination) {
		destination = path.Dir(target) + "/" + destination
	}
	if _, leads := r.tree.Resolve(destination); leads {
		r.ensureDir(path.Dir(e.path))
		r.tree.Put(target, e.after)
	}
}

func (r *replay) delete(target string, e edit) error {
	current := r.tree.Get(target)
	if current == nil {
		return nil
	}
	if e.before.IsDir() {
		if current.IsDir() && current.Len() == 0 {
			r.tree.Remove(target)
		}
		return nil
	}

	unchanged, err := filetree.SameContent(current, e.before)
	switch {
	case err != nil:
		return err
	case e.manner == overriding && current.IsDir():
		return nil
	case unchanged || e.manner == overriding:
	case e.deletedDir != "":
		// Putting files beside would bring the directory back.
		r.carrier.conflict(e.deletedDir, DeletedByUser, nil)
	default:
		r.carrier.conflict(target, DeletedByUser, current)
	}

	r.tree.Remove(target)
	r.carrier.report.Files++
	return nil
}

func (r *replay) putDir(target string, e edit) error {
	current := r.tree.Get(target)

	if e.before.IsDir() || current.IsDir() {
		if current.IsDir() {
			r.tree.PutDir(target, mergeAccess(e.after.Copy(), e.before, e.after, current))
		}
		return nil
	}

	// The file or link that the user replaced with a directory is not followed, wherever it leads now.
	if e.before != nil && current != nil {
		unchanged, err := filetree.SameContent(current, e.before)
		if err != nil {
			return err
		}
		if !unchanged {
			r.carrier.conflict(target, BothChanged, current)
		}
		r.tree.Remove(target)
	}

	r.ensureDir(e.path)
	return nil
}

func (r *replay) putFile(target string, e edit) error {
	current := r.tree.Get(target)

	merged, err := r.mergeFile(target, e, current)
	if err != nil || merged == current {
		return err
	}

	r.ensureDir(path.Dir(e.path))
	r.tree.Put(target, merged)
	r.carrier.report.Files++
	return nil
}
