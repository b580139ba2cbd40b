package builder

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/store"
)

// This file finds the bases that are environments of the store.

// envPrefix and the id that everybody knows an environment by are its digest as a base.
const envPrefix = "env:"

// baseVersion returns the version of a name that a lock pins, or without a pin the current one. A lock may
// be anybody's, so it cannot choose an environment that the manifest does not name. The version may be gone.
func (f *baseFinder) baseVersion(query string, pinned lockfile.BaseDigest) (store.Metadata, error) {
	env, err := f.Session.Find(query)
	if err != nil || pinned == "" {
		return env, err
	}
	shared, err := catalog.Shared(f.Session, env)
	if err != nil || pinned == lockfile.BaseDigest(envPrefix+shared.ID.String()) {
		return env, err
	}

	found, err := f.request.Catalog.Find(query)
	if err != nil {
		return env, err
	}
	if id, err := store.ParseEnvID(strings.TrimPrefix(string(pinned), envPrefix)); err == nil &&
		slices.Contains(found.Listing.Names(env), store.Name(query)) {
		record, err := f.request.Catalog.Read(store.Name(query))
		if err != nil {
			return env, err
		}
		if version, isKnown := record.FindContent(id); isKnown {
			older, _ := found.Listing.Get(version.ID)
			older.ID, older.Name = version.ID, record.Name
			return older, nil
		}
	}

	return env, fmt.Errorf("%s is now %s, but %s pins %.80s, which has never been a version of it here; "+
		"`karapacectl build --update` takes the present one", query, shared.ID.Short(), lockfile.FileName, pinned)
}

// checkEnvironment refuses a wrong pin, also if the cache has its layers. It returns where the base came
// from, if that is an environment from elsewhere.
func (f *baseFinder) checkEnvironment(project *Project) (provenance string, err error) {
	base := project.Manifest.Base
	if base.Kind != baseimage.Environment {
		return "", nil
	}

	env, err := f.baseVersion(base.Location, project.pin())
	if err != nil {
		return "", fmt.Errorf("the base %s: %w", project.Manifest.Stored.BaseImage, err)
	}
	return f.request.Catalog.Provenance(env)
}

// openEnvironment keeps to the pinned version for as long as the store has it, and otherwise finds the current one.
func (f *baseFinder) openEnvironment(query string, pinned lockfile.BaseDigest) (Source, error) {
	version, err := f.baseVersion(query, pinned)
	if err != nil {
		return Source{}, err
	}
	env, err := f.request.Catalog.Revive(f.Task, version.ID)
	if errors.Is(err, store.ErrNotFound) {
		env, err = f.Session.Find(query)
	}
	if err != nil {
		return Source{}, err
	}
	if env.MadeByOriginal() {
		return Source{}, store.Errorf(store.ErrInvalid,
			"the original Karapace made %s without a whole root file system, "+
				"so nothing can be based on it; name its image instead", env.Label())
	}

	shared, err := catalog.Shared(f.Session, env)
	digest := lockfile.BaseDigest(envPrefix + shared.ID.String())
	return Source{Digest: digest, Store: func() (buildcache.Result, error) {
		if f.Session.Store().HasChanges(env.ID) {
			f.notes = append(f.notes, fmt.Sprintf("the uncommitted changes of %s are no part of the base; "+
				"`karapacectl commit %[1]s --as %[1]s` and `build --update` take them in", env.Label()))
		}

		stored, err := f.Session.Manifest(env)
		if err != nil {
			return buildcache.Result{}, err
		}
		tars, err := f.Session.Tars(env)
		return buildcache.Result{Tars: tars, Env: stored.Env, DevContainer: stored.DevContainer}, err
	}}, err
}
