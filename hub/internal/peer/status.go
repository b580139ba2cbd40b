package peer

import (
	"context"
	"fmt"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
)

var statuses = storage.Repo{Protocol: "hub", Name: "peers"}

// role is what the other side is to this hub.
type role string

const (
	rolePrimary  role = "primary"
	roleReplica  role = "replica"
	roleRegistry role = "registry"
)

// link is one relation with another server. A replica's has no account.
type link struct {
	Peer    string `json:"peer"`
	Role    role   `json:"role"`
	Account string `json:"account"`
}

func (l link) name() string { return fmt.Sprint(l.Role, " ", l.Peer, " ", l.Account) }

func linkOf(origin *upstream.Origin) link {
	if origin.Mirror {
		return link{origin.Host, roleRegistry, origin.Account}
	}
	return link{origin.Host, rolePrimary, origin.Account}
}

// Status is how syncs over one link have gone.
type Status struct {
	link
	// LastSync is the last one that succeeded, and Failing says that a later one did not.
	LastSync    *time.Time `json:"last_sync"`
	Failing     bool       `json:"failing"`
	LastError   string     `json:"last_error"`
	LastErrorAt *time.Time `json:"last_error_at"`
}

func readStatus(ctx context.Context, r storage.Reader, l link) (Status, error) {
	status, _, err := storage.Load[Status](ctx, r, statuses, l.name())
	status.link = l
	return status, err
}

func (s *Server) record(ctx context.Context, l link, failure error) {
	err := s.Store.Update(ctx, statuses, func(tx *storage.Tx) error {
		status, err := readStatus(ctx, tx.Reader, l)
		if err != nil {
			return err
		}
		now := new(time.Now().UTC())
		if status.Failing = failure != nil; status.Failing {
			status.LastError, status.LastErrorAt = failure.Error(), now
		} else {
			status.LastSync = now
		}
		return tx.Put(ctx, statuses, storage.Entry{Name: l.name(), Document: storage.Encode(status)})
	})
	if err != nil && ctx.Err() == nil {
		s.Log.Error("cannot record a peer's status", "peer", l.Peer, "error", err)
	}
}

// Statuses returns one Status for each origin and each registered peer.
func (s *Server) Statuses(ctx context.Context) ([]Status, error) {
	var links []link
	for _, origin := range s.List {
		links = append(links, linkOf(origin))
	}
	accounts, err := s.Book.Accounts(ctx)
	for _, account := range accounts {
		if hostname, ok := account.Peer(); ok && !account.Revoked {
			links = append(links, link{Peer: hostname, Role: roleReplica})
		}
	}
	all := make([]Status, len(links))
	for i := 0; i < len(links) && err == nil; i++ {
		all[i], err = readStatus(ctx, s.Store.Reader, links[i])
	}
	return all, err
}
