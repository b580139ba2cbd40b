package work

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/volumes"
	"karapace.org/karapace/store"
)

// declared returns the volumes that an environment's manifest asks for, and that its name does not have yet.
// A manifest may come from anybody, so a path that is no place for a volume is passed over.
func (v *Volumes) declared(env store.Metadata, manifest store.Manifest) (missing []string, err error) {
	isCurrent := env.Name != "" && !history.IsKeptName(env.Name, env.ID)
	if len(manifest.Volumes) == 0 || !isCurrent || env.CheckRestorable() != nil || v.isProvided(env) {
		return nil, nil
	}

	present, err := v.mounted(env)
	for _, text := range manifest.Volumes[:min(len(manifest.Volumes), volumes.Max)] {
		path, invalid := volumes.ParsePath(text)
		covers := func(volume volumes.Volume) bool { return volumes.Overlap(volume.Path, path) }
		if invalid == nil && !slices.ContainsFunc(present, covers) {
			missing = append(missing, path)
		}
	}
	return missing, err
}

// providedMark says that provide has done what it can for a version. A declared path may lead
// elsewhere through a link or be a file, and a volume that the user has removed stays removed.
func (v *Volumes) providedMark(env store.Metadata) string {
	return filepath.Join(v.Store.Root(), "env", env.ID.String(), "volumes-of-"+string(env.Name))
}

func (v *Volumes) isProvided(env store.Metadata) bool {
	_, err := os.Lstat(v.providedMark(env))
	return err == nil
}

// provide makes the volumes that a manifest declares, of what the environment has at their paths.
func (v *Volumes) provide(t *jobs.Task, env store.Metadata) (notes []string, err error) {
	manifest, err := t.Session.Manifest(env)
	if err != nil || v.System {
		return nil, err
	}
	missing, err := v.declared(env, manifest)
	if err != nil || len(missing) == 0 {
		return nil, err
	}

	for _, path := range missing {
		switch _, err := v.add(t, env, path); {
		case errors.Is(err, store.ErrExists):
		case errors.Is(err, store.ErrInvalid):
			notes = append(notes, fmt.Sprintf("its manifest asks for a volume at %s, but %v", path, err))
		case err != nil:
			return notes, err
		default:
			notes = append(notes, fmt.Sprintf("%s is a volume of %s now, as its manifest asks", path, env.Name))
		}
	}
	return notes, os.WriteFile(v.providedMark(env), nil, 0o600)
}
