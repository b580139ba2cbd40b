package envs

import (
	"net/url"
	"strings"
	"sync"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
)

// poolMark starts the name of an upload pool. A tag's name cannot hold it.
const poolMark = "@"

// onlyInHeader narrows a request to one repository. A replica may read many, and
// must not copy into one of them what an environment there merely names.
const onlyInHeader = "X-Karapace-Repository"

func repoNamed(name string) storage.Repo {
	return storage.Repo{Protocol: storage.Environments, Name: name}
}

// IsPool tells a caller's untagged uploads from a repository.
func IsPool(repo storage.Repo) bool { return strings.HasPrefix(repo.Name, poolMark) }

// caller is who is asking, as far as finding and storing blobs goes.
type caller struct {
	// pool takes the caller's uploads.
	pool      storage.Repo
	mayRead   func(storage.Repo) bool
	authorize func(access.Action, storage.Repo) error
}

// operator may do everything. Its pool also has what was pushed before the first account.
var operator = caller{
	pool:      repoNamed(poolMark),
	mayRead:   func(storage.Repo) bool { return true },
	authorize: func(access.Action, storage.Repo) error { return nil },
}

func callerOf(r *front.Request) caller {
	readsAll := r.MayAll(access.Read, storage.Environments)

	pool := repoNamed(poolMark + r.Caller.Uploader())
	if r.Caller.Name == "" && !readsAll {
		// Without this, every stranger would own the operator's pool.
		pool.Name += "-anonymous"
	}

	only := r.Header.Get(onlyInHeader)
	readable := sync.OnceValue(r.Readable)
	mayRead := func(repo storage.Repo) bool {
		switch {
		case only != "" && only != url.PathEscape(repo.Name):
			return false
		case readsAll, repo == pool:
			return true
		}
		return !IsPool(repo) && readable()(repo)
	}

	return caller{pool: pool, mayRead: mayRead, authorize: r.Authorize}
}
