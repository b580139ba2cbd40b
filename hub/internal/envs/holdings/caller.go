// Package holdings is how environments lie in the hub's index, and who may see which copy of a blob.
//
// A push names a repository only in its last request, which sets the tag. So an upload first goes to its
// sender's pool, a repository named @ACCOUNT, and setting the tag copies the environment's entries, with
// all its parts, into the repository of the tag's name. A caller can read a blob that is in their own pool
// or in a repository that they may read, and can tag only what they can read.
package holdings

import (
	"net/http"
	"net/url"
	"strings"
	"sync"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
)

// poolMark starts the name of an upload pool. A tag's name cannot hold it.
const poolMark = "@"

// OnlyInHeader narrows a request to one repository. A replica may read many, and
// must not copy into one of them what an environment there merely names.
const OnlyInHeader = "X-Karapace-Repository"

// Repo returns the repository of the tags with a name.
func Repo(name string) storage.Repo {
	return storage.Repo{Protocol: storage.Environments, Name: name}
}

// IsPool tells a caller's untagged uploads from a repository.
func IsPool(repo storage.Repo) bool { return strings.HasPrefix(repo.Name, poolMark) }

// Caller is who is asking, as far as finding and storing blobs goes.
type Caller struct {
	// Pool takes the caller's uploads.
	Pool      storage.Repo
	MayRead   func(storage.Repo) bool
	Authorize func(access.Action, storage.Repo) error
}

// Operator may do everything. Its pool also has what was pushed before the first account.
var Operator = Caller{
	Pool:      Repo(poolMark),
	MayRead:   func(storage.Repo) bool { return true },
	Authorize: func(access.Action, storage.Repo) error { return nil },
}

// CallerOf applies the front's policy.
func CallerOf(r *front.Request) Caller {
	readsAll := r.MayAll(access.Read, storage.Environments)

	pool := Repo(poolMark + r.Caller.Uploader())
	if r.Caller.Name == "" && !readsAll {
		// Without this, every stranger would own the operator's pool.
		pool.Name += "-anonymous"
	}

	only := r.Header.Get(OnlyInHeader)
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

	return Caller{Pool: pool, MayRead: mayRead, Authorize: r.Authorize}
}

// Handler is a front.Handler that is told what its caller may see.
type Handler func(http.ResponseWriter, *front.Request, Caller) error

// Acknowledge gives the original server's answer to a write.
func Acknowledge(w http.ResponseWriter) error {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = w.Write([]byte("ok"))
	return nil
}
