package work

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/daemon/internal/volumes"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Volumes adds, lists and removes the folders that belong to a name.
type Volumes struct {
	Jobs    *jobs.Runner
	Store   *store.Store
	Catalog *catalog.Catalog
	// System is true when the store is shared by the machine's users. Nothing runs from that.
	System bool
}

// Add moves what an environment has at a path into a new volume.
func (v *Volumes) Add(caller jobs.Caller, query, where string, opts dbusapi.JobOptions) (*jobs.Job, error) {
	path, err := volumes.ParsePath(where)
	if err != nil {
		return nil, err
	}
	check := func(env store.Metadata) error {
		switch {
		case v.System:
			return store.Errorf(store.ErrInvalid, "volumes are for your own store, since nothing runs from the system's")
		case env.Name == "" || history.IsKeptName(env.Name, env.ID):
			return store.Errorf(store.ErrInvalid,
				"a volume belongs to a name, and %s is an earlier version; give it one with `karapacectl rename`", env.Label())
		}
		_, err := v.Catalog.FindSurely(query)
		return cmp.Or(err, env.CheckRestorable())
	}

	spec := jobs.Spec{Kind: "volume-add", Caller: caller, Options: opts}
	return catalog.StartJob(v.Catalog, spec, query, check, func(t *jobs.Task, env store.Metadata) (dbusapi.VolumeResult, error) {
		volume, err := v.add(t, env, path)
		if err != nil {
			return dbusapi.VolumeResult{}, err
		}
		added := describeVolume(t.Ctx, volume)
		summary := fmt.Sprintf("%s of %s is a volume now: %s", added.Path, added.Name, reply.Size(int64(added.SizeBytes)))
		return dbusapi.VolumeResult{Volume: added, Outcome: reply.Outcome(summary)}, nil
	})
}

// add links the user's own files into the volume, so it needs neither time nor room for their content.
func (v *Volumes) add(t *jobs.Task, env store.Metadata, path string) (volume volumes.Volume, err error) {
	changes, err := t.Session.OpenChanges(t.Ctx, env)
	if err != nil {
		return volume, err
	}
	defer changes.Close()
	forest := trees.NewForest(t)
	defer forest.Close()

	tree, err := forest.Of(env)
	if err == nil {
		tree, _, err = forest.WithChanges(tree, changes)
	}
	if err == nil {
		path, err = v.checkPlace(env, tree, path)
	}
	if err != nil {
		return volume, err
	}

	content := filetree.New()
	content.PutDir(volumes.Data, &filetree.Node{Mode: 0o755, ModTime: time.Now()})
	if present := tree.Get(path); present != nil {
		content.Put(volumes.Data, present)
	}
	staged, err := t.Session.TempDir()
	if err == nil {
		err = content.LinkInto(t.Ctx, filepath.Join(staged, volumes.Upper))
	}
	if err != nil {
		return volume, err
	}

	err = changes.GiveUp(path, func() (err error) {
		volume, err = v.Catalog.AddVolume(env, path, staged)
		return err
	})
	if err != nil {
		return volume, err
	}
	return volume, volume.Arrived()
}

// checkPlace returns where a path leads in the tree, if a volume can be there.
func (v *Volumes) checkPlace(env store.Metadata, tree *filetree.Tree, asked string) (string, error) {
	place := leadsTo(tree, asked)
	if present := tree.Get(place); present != nil && !present.IsDir() {
		return "", store.Errorf(store.ErrInvalid, "%s is no folder in %s; a volume holds a folder", asked, env.Name)
	}

	others, err := v.mounted(env)
	for _, other := range others {
		if volumes.Overlap(other.Path, place) {
			return "", store.Errorf(store.ErrExists, "%s has the volume %s already, and one cannot lie in another", env.Name, other.Path)
		}
	}
	if err != nil {
		return "", err
	}
	if len(others) >= volumes.Max {
		return "", store.Errorf(store.ErrInvalid, "%s has the %d volumes that a name may have; remove one", env.Name, volumes.Max)
	}
	return volumes.ParsePath(place)
}

// leadsTo follows the links in as much of a path as exists.
func leadsTo(tree *filetree.Tree, name string) string {
	if resolved, exists := tree.Resolve(name); exists {
		return resolved
	}
	return filepath.Join(leadsTo(tree, filepath.Dir(name)), filepath.Base(name))
}

func (v *Volumes) mounted(env store.Metadata) ([]volumes.Volume, error) {
	listing, err := v.Store.List()
	if err != nil {
		return nil, err
	}
	return v.Catalog.Mounted(listing, env)
}

// finishArrivals completes each Add that a crash cut short, so that no commit holds what is in a volume.
func (v *Volumes) finishArrivals() error {
	all, err := v.Catalog.Volumes("")
	for _, volume := range all {
		if from, arriving := volume.Arriving(); arriving {
			err = errors.Join(err, v.finishArrival(volume, from))
		}
	}
	return err
}

func (v *Volumes) finishArrival(volume volumes.Volume, from store.EnvID) error {
	session, env, err := v.Catalog.Pin(from.String())
	if err != nil {
		return err
	}
	defer session.Close()

	changes, err := session.OpenChanges(v.Jobs.Context(), env)
	if err != nil {
		return err
	}
	defer changes.Close()
	if err := changes.GiveUp(volume.Path, func() error { return nil }); err != nil {
		return err
	}
	return volume.Arrived()
}

// List returns the volumes of an environment, or all for "". It also takes a name that is no longer in use.
func (v *Volumes) List(query string) ([]dbusapi.Volume, error) {
	found, err := v.find(query)
	return reply.Each(found, func(volume volumes.Volume) dbusapi.Volume { return describeVolume(v.Jobs.Context(), volume) }), err
}

func (v *Volumes) find(query string) ([]volumes.Volume, error) {
	own, err := v.Catalog.Volumes(store.Name(query))
	if err != nil || query == "" {
		return own, err
	}
	env, err := v.Catalog.Find(query)
	if len(own) > 0 && (err != nil || env.Name != store.Name(query)) {
		return own, nil
	}
	if err != nil {
		return nil, err
	}
	return v.Catalog.Mounted(env.Listing, env.Metadata)
}

// Remove deletes a volume with its data.
func (v *Volumes) Remove(caller jobs.Caller, query, where string, opts dbusapi.JobOptions) (*jobs.Job, error) {
	found, err := v.find(query)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(found, func(volume volumes.Volume) bool { return volume.Path == filepath.Clean(where) })
	if i < 0 || found[i].Name != store.Name(query) && len(query) < catalog.SureDigits {
		return nil, store.Errorf(store.ErrNotFound, "%.80q has no volume %.80q; `karapacectl volume list` shows them", query, where)
	}

	spec := jobs.Spec{Kind: "volume-remove", Subject: string(found[i].Name), Caller: caller, Options: opts}
	return jobs.Start(v.Jobs, spec, func(t *jobs.Task) (dbusapi.VolumeResult, error) {
		removed := describeVolume(t.Ctx, found[i])
		if err := v.Catalog.RemoveVolume(found[i]); err != nil {
			return dbusapi.VolumeResult{}, err
		}
		summary := fmt.Sprintf("removed the volume %s of %s, freeing %s", removed.Path, removed.Name, reply.Size(int64(removed.SizeBytes)))
		return dbusapi.VolumeResult{Volume: removed, Outcome: reply.Outcome(summary)}, nil
	})
}

// describeVolume counts what cannot be read as empty.
func describeVolume(ctx context.Context, volume volumes.Volume) dbusapi.Volume {
	upper := filepath.Join(volume.Dir, volumes.Upper)
	described := dbusapi.Volume{Name: string(volume.Name), Path: volume.Path, Dir: filepath.Join(upper, volumes.Data)}

	dir, err := os.Open(upper)
	if err != nil {
		return described
	}
	defer dir.Close()

	size := layertar.Measure(ctx, dir)
	if sandbox.NeedsReclaim(volume.Dir) { // A session has given its files to their owners.
		whole, _ := sandbox.UpperReader{}.Size(ctx, layertar.Upper{Dir: dir})
		size = max(size, whole)
	}
	described.SizeBytes = uint64(size)
	return described
}
