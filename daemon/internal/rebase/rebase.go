// Package rebase moves a name to a new base, and does the user's work again on it, for an update and a rebuild.
//
// Package carry merges the work. This one finds it, stores the result and has the catalog move the name.
// Nothing is visible before that last step.
package rebase

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"

	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/stranding"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/store"
)

// Move asks for a name to move to a new base, and for the user's work to go along.
type Move struct {
	Name store.Name
	// Base has its layers in the store, and need not have been adopted.
	Base store.Metadata
	// Checked are the tars of Base that this job has just hashed, as a pull does.
	Checked []store.Digest
	// Version has the event and the source, for the name's history.
	Version history.Version
	// Proxy holds NAME=VALUE for the package manager.
	Proxy []string
	// Offline keeps it off the network.
	Offline bool
	// Without names packages whose change is not to be repeated.
	Without []string
	// AllowStranding and AllowNetwork are the user's answers to a ConsentError.
	AllowStranding, AllowNetwork bool
	// Unattended gives the environment's programs a time limit.
	Unattended bool

	// Pulled is the tag that Base came from, if any.
	Pulled *history.Link
	// Leftovers are earlier versions of the name, oldest first, whose work is carried too.
	Leftovers []store.EnvID

	// back is set by Back.
	back *wayBack
}

// Moved tells what Onto did.
type Moved struct {
	// Environment has the name now.
	Environment store.Metadata
	// Changed is false if the name stood on the base already, and nothing was carried.
	Changed bool
	Report  carry.Report
	// Notes include a summary of the report.
	Notes []string
}

// Onto makes a name stand on a new base. The layers that the user committed
// and their uncommitted changes are done again on it, and the version that they
// came from becomes history. If it fails, the name and its work are as they were.
func Onto(t *jobs.Task, names *catalog.Catalog, move Move) (Moved, error) {
	record, err := names.Read(move.Name)
	if err != nil {
		return Moved{}, err
	}

	version, inUse := record.Current()
	if !inUse {
		adoption, err := names.Adopt(t.Session, move.Base, store.Claim{Name: move.Name, Imported: true}, move.Version, catalog.Alone)
		return Moved{Environment: adoption.Environment, Changed: true, Notes: adoption.Notes()}, err
	}

	current, err := t.Session.Find(string(move.Name))
	if err != nil {
		return Moved{}, err
	}
	shared, err := catalog.Shared(t.Session, current)
	if err != nil {
		return Moved{}, err
	}
	if len(move.Leftovers) == 0 && move.back == nil && standsOn(shared, BaseLayers(t, record, version, current), move.Base) {
		return Moved{Environment: current}, NoteLink(names, move, current)
	}

	r := newRebase(t, names, move, record)
	defer r.close()

	if err := r.openVolumes(current); err != nil {
		return Moved{}, err
	}
	if err := r.openSources(); err != nil {
		return Moved{}, err
	}
	if err := r.carry(); err != nil {
		return Moved{}, err
	}
	return r.publish()
}

// standsOn reports whether env is base with nothing but the user's own layers on top.
func standsOn(env store.Metadata, baseLayers int, base store.Metadata) bool {
	layers := len(base.TreeLayers())
	return layers >= baseLayers && LowerPart(env, layers).ID == base.ID
}

// NoteLink records what a tag points at, for a name that does not have to move.
func NoteLink(names *catalog.Catalog, move Move, current store.Metadata) error {
	if move.Pulled == nil {
		return nil
	}

	seen := history.Version{Event: history.Updated, Links: []history.Link{*move.Pulled}}
	return names.Note(move.Name, current, seen)
}

// BaseLayers counts the lowest layers of a version, which the user did not commit.
func BaseLayers(t *jobs.Task, record history.Record, version history.Version, env store.Metadata) int {
	if record.Unexplained(version) && beganAsOneLayer(t, env) {
		return 1
	}
	return max(len(version.Layers)-version.OwnLayers, 1)
}

// beganAsOneLayer reports an environment that goes back to an imported tree, and not to an image or a build.
func beganAsOneLayer(t *jobs.Task, env store.Metadata) bool {
	manifest, err := t.Session.Manifest(env)
	return err == nil && bytes.Equal(manifest.Encode(), store.NewManifest().Encode())
}

// LowerPart returns the environment that env's lowest layers make.
func LowerPart(env store.Metadata, layers int) store.Metadata {
	if layers < 1 || layers >= len(env.TreeLayers()) {
		return env
	}

	env.DependencyLayers = slices.Clone(env.DependencyLayers[:layers-1])
	env.ID = env.DeriveID()
	return env
}

// rebase is one Onto under way.
type rebase struct {
	*jobs.Task
	catalog *catalog.Catalog
	move    Move
	record  history.Record
	forest  *trees.Forest
	// sources end with the name's holder.
	sources []*workSource

	// rehearsal is set if nothing will be published, so that the name may be running.
	rehearsal bool
	// isolated is set if network_isolation keeps the package manager off the network.
	isolated bool
	// volumes stay as they are, but the new version must be able to use them.
	volumes []stranding.Volume
	roots   []*os.Root

	scratch string
	carrier *carry.Carrier
	// target is the base with the carried layers, and committed is its tree.
	target    store.Metadata
	committed *filetree.Tree
	// working is committed with the carried changes. It is nil if there was no work at all.
	working *filetree.Tree
	notes   []string
}

func newRebase(t *jobs.Task, names *catalog.Catalog, move Move, record history.Record) *rebase {
	forest := trees.NewForest(t)
	forest.Checked = move.Checked
	return &rebase{Task: t, catalog: names, move: move, record: record, forest: forest}
}

func (r *rebase) close() {
	for _, source := range r.sources {
		source.changes.Close()
	}
	for _, root := range r.roots {
		_ = root.Close()
	}
	if r.carrier != nil {
		r.carrier.Close()
	}
	r.forest.Close()
}

func (r *rebase) holder() *workSource { return r.sources[len(r.sources)-1] }

// carry works out the new version. It changes nothing that is visible.
func (r *rebase) carry() error {
	r.target = r.move.Base
	if !slices.ContainsFunc(r.sources, (*workSource).hasWork) && !stranding.AnyAtRisk(r.volumes) {
		return nil
	}
	if r.move.Base.MadeByOriginal() {
		return store.Errorf(store.ErrInvalid, "the original Karapace made the new version without a whole root file system, "+
			"so no work can be carried to it; use `karapacectl pull`")
	}

	base, err := r.forest.Unpacked(r.move.Base)
	if err != nil {
		return err
	}
	if r.scratch, err = r.Session.TempDir(); err != nil {
		return err
	}
	if err := r.startCarrier(base); err != nil {
		return err
	}

	r.committed = base.Tree
	for _, source := range r.sources {
		if err := r.carryLayers(source); err != nil {
			return err
		}
	}

	r.working = r.committed
	for _, source := range r.sources {
		if source.changed == nil {
			continue
		}
		if r.working, _, err = r.carryStep(source, source.tars, source.changed, r.working); err != nil {
			return err
		}
	}

	old, err := r.forest.Stack(r.holder().tars)
	if err != nil {
		return err
	}
	return r.weigh(cmp.Or(r.holder().changed, old))
}

// carryLayers makes one new layer for each of the user's own, unless the new base has it or it has become empty.
// So a layer that was pushed is carried too, if somebody has since replaced the tag with a version that lacks it.
func (r *rebase) carryLayers(source *workSource) error {
	for _, i := range source.ownLayers {
		present, err := r.Session.Tars(r.target)
		if err != nil {
			return err
		}
		if slices.Contains(present, source.tars[i]) {
			continue
		}

		after, err := r.forest.Stack(source.tars[:i+1])
		if err != nil {
			return err
		}
		next, intact, err := r.carryStep(source, source.tars[:i], after, r.committed)
		if err == nil && intact {
			r.committed = next
			r.target, err = trees.WithLayer(r.Task, r.target, source.tars[i])
		} else if err == nil {
			err = r.addLayer(next)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// carryStep carries what after has beyond the tars below it. intact says that onto is just what that was made on.
func (r *rebase) carryStep(
	source *workSource, below []store.Digest, after, onto *filetree.Tree,
) (next *filetree.Tree, intact bool, err error) {
	step := carry.Step{After: after}
	if step.Near, err = r.forest.Unpacked(source.env); err != nil {
		return nil, false, err
	}
	if step.Before, err = r.forest.Stack(below); err != nil {
		return nil, false, err
	}

	r.Progress("carry", 0, 0)
	next, err = r.carrier.Carry(r.Ctx, step, onto)
	return next, next == step.After, r.askForNetwork(err)
}

// addLayer puts what tree has beyond the target into a new layer of it.
func (r *rebase) addLayer(tree *filetree.Tree) error {
	if !tree.Differs(r.committed) {
		return nil
	}

	tar, err := r.Session.WriteObject(func(w io.Writer) error {
		return tree.WriteLayer(r.Ctx, io.MultiWriter(w, r.Counter("pack", 0)), r.committed)
	})
	if err != nil {
		return fmt.Errorf("store the carried layer: %w", err)
	}

	r.committed = tree
	r.target, err = trees.WithLayer(r.Task, r.target, tar)
	return err
}
