package upstream

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
)

const (
	// EveryAccount as an origin's account takes in all repositories.
	EveryAccount = "*"
	// PeerScope is the scope of a token for /peer/.
	PeerScope = "keppel_api:peer:access"
	// Brief is how long a request waits for the origin when it has an answer without it.
	Brief = 3 * time.Second
	// MaxSyncSize is the limit on each direction of a sync.
	MaxSyncSize = 32 << 20
)

// Origin is where the repositories of one account come from. An account is the
// part of a repository's name before the first slash.
type Origin struct {
	*Client
	Account string
	// Mirror is set for an external registry. There Prefix takes the account's
	// place in names, and Delegates are asked when the rate limit is reached.
	Mirror    bool
	Prefix    string
	Delegates []*Client
}

// Remote returns a repository's name at the origin.
func (o *Origin) Remote(repo storage.Repo) string {
	if !o.Mirror {
		return repo.Name
	}
	_, rest, _ := strings.Cut(repo.Name, "/")
	return strings.Trim(o.Prefix+"/"+rest, "/")
}

// Lacks explains to a client why something could not be fetched.
func (o *Origin) Lacks(what string, err error) error {
	switch status := StatusOf(err); {
	case err == nil || errors.Is(err, context.Canceled) || storage.IsFull(err):
		return err
	case status == http.StatusNotFound:
		return front.Errorf(status, "neither this hub nor %s has %.200s; check the name", o.Host, what)
	case status == http.StatusTooManyRequests:
		return front.Errorf(status, "this hub has no copy of %.200s yet, and %v; try again later", what, err)
	}
	return front.Errorf(http.StatusBadGateway, "this hub has no copy of %.200s yet and cannot fetch it: %v; try again when %s answers", what, err, o.Host)
}

// Origins is all of a hub's replicated and mirrored accounts. The zero value has none.
type Origins struct {
	List    []*Origin
	Flights *Flights
}

// Of returns a repository's origin, or nil for one that belongs to this hub.
// Replicas cover images and environments, and mirrors images.
func (o Origins) Of(repo storage.Repo) *Origin {
	account, _, _ := strings.Cut(repo.Name, "/")
	var fallback *Origin
	for _, origin := range o.List {
		switch {
		case repo.Protocol != storage.Images && (repo.Protocol != storage.Environments || origin.Mirror):
		case origin.Account == account:
			return origin
		case origin.Account == EveryAccount:
			fallback = origin
		}
	}
	return fallback
}

// ReadOnly refuses changes to a repository that has an origin. The zero
// repository stands for untagged uploads, which are of no use on a full replica.
func (o Origins) ReadOnly(repo storage.Repo) error {
	if repo == (storage.Repo{}) {
		repo = storage.Repo{Protocol: storage.Environments, Name: EveryAccount}
	}
	switch origin := o.Of(repo); {
	case origin == nil:
		return nil
	case origin.Mirror:
		return front.Errorf(http.StatusForbidden, "the account %s mirrors %s and takes no changes; push there instead", origin.Account, origin.URL)
	default:
		return front.Errorf(http.StatusForbidden, "this hub only replicates that repository; push to its primary, %s (%s)", origin.Host, origin.URL)
	}
}
