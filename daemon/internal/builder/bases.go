package builder

import (
	"fmt"
	"io"
	"strings"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/store"
)

// baseFinder finds the base of one build, and stores it as an import would. It implements Bases.
type baseFinder struct {
	*jobs.Task
	request *buildRequest
	cache   buildcache.Cache
	opened  []io.Closer
	notes   []string
	// provenance is set for a base that is an environment from elsewhere.
	provenance string
}

func (f *baseFinder) close() {
	for _, file := range f.opened {
		_ = file.Close() // They were only read, or are temporary.
	}
}

func (f *baseFinder) Open(base baseimage.Base, pinned lockfile.BaseDigest) (Source, error) {
	switch base.Kind {
	case baseimage.Registry:
		return f.openRegistry(base.Location, pinned)
	case baseimage.Layout:
		return f.openLayout(base.Location)
	case baseimage.TarFile:
		return f.openTarFile(base.Location)
	case baseimage.TarURL:
		return f.openTarURL(base.Location)
	case baseimage.Recipe:
		return f.openBuiltImage()
	default:
		return f.openEnvironment(base.Location, pinned)
	}
}

func sha256Digest(sum []byte) lockfile.BaseDigest {
	return lockfile.BaseDigest(fmt.Sprintf("sha256:%x", sum))
}

// openEnvironment keeps to the pinned version for as long as the store has it, wherever the name has gone.
func (f *baseFinder) openEnvironment(query string, pinned lockfile.BaseDigest) (Source, error) {
	const prefix = "env:"

	env, err := f.Session.Find(query)
	if id, parseErr := store.ParseEnvID(strings.TrimPrefix(string(pinned), prefix)); parseErr == nil && id != env.ID {
		if older, gone := f.request.Catalog.Revive(f.Task, id); gone == nil {
			env, err = older, nil
		}
	}
	if err != nil {
		return Source{}, err
	}
	if env.DeriveID() != env.ID {
		return Source{}, store.Errorf(store.ErrInvalid, "the original Karapace made %s without a whole root file system, "+
			"so nothing can be based on it; name its image instead", env.Label())
	}

	if f.provenance, err = f.request.Catalog.Provenance(env); err != nil {
		return Source{}, err
	}

	return Source{Digest: lockfile.BaseDigest(prefix + env.ID.String()), Store: func() (buildcache.Result, error) {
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
	}}, nil
}
