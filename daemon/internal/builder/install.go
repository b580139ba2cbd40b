package builder

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/internal/sandbox"
	"karapace.org/karapace/store"
)

// installPackages puts the packages on the stack, and returns what the lock must say of them.
//
// Packages that the manifest has gained go in a layer of their own. The layers
// below stay as they are, so neither a rebuild nor a push handles them again.
func (b *build) installPackages() ([]lockfile.Layer, error) {
	wanted, lock := b.project.Manifest.Stored.SystemPackages, b.project.lock
	depth := len(b.stack.steps)

	var kept lockfile.Lock
	var preferred []packages.Archive
	if b.project.pinned {
		kept.Layers, preferred = stillWanted(lock.Layers, wanted), lock.Archives()
	} else if !b.Update {
		preferred = lock.Hints
	}

	added := without(wanted, kept.Requested())
	if len(added) > 0 && len(kept.Layers) == lockfile.MaxLayers {
		kept.Layers, added = nil, wanted
	}
	for _, layer := range kept.Layers {
		if err := b.installLayer(layer, &repositories{build: b}); err != nil {
			return nil, err
		}
	}
	if len(added) == 0 {
		return kept.Layers, nil
	}

	online := &repositories{build: b}
	layer, err := online.resolve(added, preferred)
	if err == nil && replacesAny(layer, kept.Archives()) {
		// The lock would pin two versions of a package, and the older may soon be gone.
		b.stack.steps, kept.Layers = b.stack.steps[:depth], nil
		online = &repositories{build: b}
		layer, err = online.resolve(wanted, preferred)
	}
	if err != nil {
		return nil, err
	}
	return append(kept.Layers, layer), b.installLayer(layer, online)
}

// stillWanted returns the layers below the first that has a request which the manifest has dropped.
func stillWanted(layers []lockfile.Layer, wanted []string) []lockfile.Layer {
	for i, layer := range layers {
		if len(without(layer.Requested, wanted)) > 0 {
			return slices.Clone(layers[:i])
		}
	}
	return slices.Clone(layers)
}

func replacesAny(layer lockfile.Layer, installed []packages.Archive) bool {
	return slices.ContainsFunc(layer.Archives, func(archive packages.Archive) bool {
		return slices.ContainsFunc(installed, func(old packages.Archive) bool { return old.Name == archive.Name && old.Arch == archive.Arch })
	})
}

// installLayer installs from files and without the network. A first build takes
// this way too, so that it makes the same layer as a later one from the lock.
func (b *build) installLayer(layer lockfile.Layer, online *repositories) error {
	if len(layer.Archives) == 0 {
		return nil // The layers below have all that was asked for.
	}

	inputs := []string{"packages", fmt.Sprintf("%q", layer.Requested)}
	for _, archive := range layer.Archives {
		inputs = append(inputs, archive.Name, archive.Version, archive.Checksum.String())
	}
	key := b.stack.key(inputs...)
	if b.reuse(key) {
		return nil
	}

	sys, manager, err := b.systemWithManager()
	if err != nil {
		return err
	}
	defer discard(sys)

	archives, err := b.gather(layer.Archives, sys.Dir, online)
	if err != nil {
		return err
	}

	b.announce("install", "install %.200s", strings.Join(layer.Requested, " "))
	if err := manager.InstallArchives(b.ctx, sys, archives, layer.Requested); err != nil {
		return fmt.Errorf("install the packages: %w", brief(err))
	}
	if _, err := sandbox.CountUsers(); err != nil {
		b.note("you have no range of subordinate ids, so all files belong to root, and the id may differ from other people's; " +
			"`karapacectl doctor` says how to get one, and then build with --no-cache")
	}
	if err := b.tidy(sys, true); err != nil {
		return err
	}
	return b.commit(key, sys)
}

func (b *build) systemWithManager() (packages.System, packages.Manager, error) {
	sys, err := b.systemOnTree(len(b.stack.steps))
	if err != nil {
		return sys, nil, err
	}

	manager, err := packages.Detect(sys)
	if err != nil {
		return sys, nil, store.Errorf(store.ErrInvalid, "system.packages cannot be installed on %s, because %v; use a [[step]] that runs its own manager",
			b.project.Manifest.Stored.BaseImage, err)
	}
	return sys, manager, nil
}

// gather returns the pins with their files, which come from the cache where it has them.
func (b *build) gather(pins []packages.Archive, dir string, online *repositories) ([]packages.Archive, error) {
	archives := slices.Clone(pins)

	var missing []packages.Archive
	for i, pin := range pins {
		var found bool
		if archives[i].Path, found = b.Cache.Archive(pin.Checksum, dir); !found {
			missing = append(missing, pin)
		}
	}
	if len(missing) == 0 {
		return archives, nil
	}

	fetched, err := online.fetch(missing)
	if err != nil {
		return nil, err
	}
	// The order of the files is that of the lock, whichever of them were cached.
	for i := range archives {
		if archives[i].Path == "" {
			archives[i], fetched = fetched[0], fetched[1:]
		}
	}
	return archives, nil
}

// repositories is the package manager with today's lists, on a copy of the stack that never becomes a layer.
type repositories struct {
	*build
	sys     packages.System
	manager packages.Manager
}

// connect gets the lists on first use.
func (r *repositories) connect() (err error) {
	if r.manager != nil {
		return nil
	}
	if r.sys, r.manager, err = r.systemWithManager(); err != nil {
		return err
	}

	r.announce("resolve", "read the package lists")
	return brief(r.manager.Refresh(r.ctx, r.sys))
}

func (r *repositories) resolve(requests []string, preferred []packages.Archive) (lockfile.Layer, error) {
	if r.Offline {
		return lockfile.Layer{}, fmt.Errorf("choosing the versions of %.200s needs the repositories; build once without --offline",
			strings.Join(requests, ", "))
	}
	if err := r.connect(); err != nil {
		return lockfile.Layer{}, err
	}

	archives, err := r.manager.Resolve(r.ctx, r.sys, requests, preferred)
	if err != nil {
		return lockfile.Layer{}, fmt.Errorf("%w; check system.packages in %s", brief(err), r.project.File)
	}
	return lockfile.Layer{Requested: requests, Archives: archives}, r.keep(archives)
}

func (r *repositories) fetch(pins []packages.Archive) ([]packages.Archive, error) {
	if r.Offline {
		var names []string
		for _, pin := range pins {
			names = append(names, pin.Name+" "+pin.Version)
		}
		return nil, errOffline(fmt.Sprintf("%.500s", strings.Join(names, ", ")))
	}
	if err := r.connect(); err != nil {
		return nil, err
	}

	r.announce("download", "download the packages")
	archives, err := r.manager.Fetch(r.ctx, r.sys, pins)
	if gone, ok := errors.AsType[*packages.UnavailableError](err); ok {
		return nil, store.Errorf(store.ErrNotFound, "%s pins what is no longer to be had: %.2000s; `karapacectl build --update` takes today's versions",
			lockfile.FileName, strings.Join(gone.Names, ", "))
	}
	if err != nil {
		return nil, fmt.Errorf("download the packages: %w", brief(err))
	}
	return archives, r.keep(archives)
}

// keep caches the archives that have been downloaded.
func (r *repositories) keep(archives []packages.Archive) error {
	for _, archive := range archives {
		if archive.Path == "" {
			continue
		}
		if err := r.Cache.PutArchive(archive); err != nil {
			return err
		}
	}
	return nil
}
