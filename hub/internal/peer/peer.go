// Package peer joins hubs: it serves Keppel's peer API and its token service, and
// runs a replica's syncs. Only an account named replication@HOSTNAME can use
// /peer/, and only for repositories that it may read. A delegated pull connects
// to no host that the operator has not listed.
package peer

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/replica"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/oci"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
)

const (
	tokenPath = "/keppel/v1/auth"
	tokenLife = 15 * time.Minute
)

// Server is a hub's dealings with its peers, in both directions.
type Server struct {
	*Network
	Store        *storage.Store
	Book         *access.Book
	Log          *slog.Logger
	Images       *oci.Server
	Environments *replica.Server
}

// Challenge returns a Bearer challenge that leads to this hub's token service.
func Challenge(r *front.Request) string {
	base, err := url.Parse(r.BaseURL())
	if err != nil {
		return ""
	}
	return fmt.Sprintf(`Bearer realm=%q,service=%q`, r.BaseURL()+tokenPath, base.Host)
}

// Mount adds the routes and the metrics.
func (s *Server) Mount(f *front.Front) {
	api := front.API{Name: "peer", Resource: "peer", Challenge: func(r *front.Request) string {
		return fmt.Sprintf(`%s,scope=%q`, Challenge(r), upstream.PeerScope)
	}}
	f.Handle(front.API{Name: "peer", WriteError: oci.WriteError}, "GET "+tokenPath, s.issueToken)
	f.Handle(api, "POST /peer/v1/sync-replica/{repository...}", onlyPeers(s.syncReplica))
	f.Handle(api, "POST "+replica.SyncPath, onlyPeers(s.syncEnvironments))
	api.WriteError = oci.WriteError
	f.Handle(api, "GET /peer/v1/delegatedpull/{hostname}/v2/{path...}", onlyPeers(s.delegatedPull))
	f.Metrics().MustRegister(statusCollector{s})
}

func requirePeer(r *front.Request) error {
	if r.Caller.Name == "" {
		return front.Errorf(http.StatusUnauthorized, "only peers may use this; log in as replication@HOSTNAME, which karapace-hub peer add registers")
	}
	if _, ok := r.Caller.Peer(); !ok {
		return front.Errorf(http.StatusForbidden, "%s is not a peer; log in as replication@HOSTNAME, which karapace-hub peer add registers", r.Caller.Name)
	}
	return nil
}

func onlyPeers(handler front.Handler) front.Handler {
	return func(w http.ResponseWriter, r *front.Request) error {
		if err := requirePeer(r); err != nil {
			return err
		}
		return handler(w, r)
	}
}

// issueToken serves OCI clients too. A token stands for the account, whatever
// the scope, and each request that carries it is authorised anew.
func (s *Server) issueToken(w http.ResponseWriter, r *front.Request) (err error) {
	if r.URL.Query().Get("scope") == upstream.PeerScope {
		if err := requirePeer(r); err != nil {
			return err
		}
	}
	token := front.AnonymousToken
	if presented := r.Token(); presented != "" {
		// A new token would outlive this one's revocation.
		token = presented
	} else if r.Caller.Name != "" {
		if token, err = s.Book.CreateSession(r.Context(), r.Caller.Name, tokenLife); err != nil {
			return err
		}
	}
	w.Header().Set("Cache-Control", "no-store")
	return front.WriteJSON(w, http.StatusOK, struct {
		Token     string `json:"token"`
		ExpiresIn int    `json:"expires_in"`
	}{token, int(tokenLife.Seconds())})
}

// exchange answers one sync and notes it in the peer's status.
func exchange[In, Out any](s *Server, w http.ResponseWriter, r *front.Request, answer func(In) (Out, error)) error {
	data, err := r.ReadBody(upstream.MaxSyncSize)
	if err != nil {
		return err
	}
	in, err := front.ParseJSON[In](data)
	var out Out
	if err == nil {
		out, err = answer(in)
	}
	if hostname, _ := r.Caller.Peer(); !errors.Is(err, store.ErrNotFound) {
		s.record(r.Context(), link{Peer: hostname, Role: roleReplica}, err)
	}
	if err != nil {
		return err
	}
	return front.WriteJSON(w, http.StatusOK, out)
}

func (s *Server) syncReplica(w http.ResponseWriter, r *front.Request) error {
	repo, err := oci.ParseRepo(r.PathValue("repository"))
	if err != nil {
		return store.Errorf(store.ErrNotFound, "%v", err)
	}
	return exchange(s, w, r, func(replica oci.Inventory) (oci.Inventory, error) {
		if err := r.Authorize(access.Read, repo); err != nil {
			return replica, err
		}
		// This hub holds only part of such a repository, and the caller would delete the rest.
		if origin := s.Of(repo); origin != nil {
			return replica, store.Errorf(store.ErrExists, "%s comes from %s; sync with that instead", repo.Name, origin.Host)
		}
		return s.Images.Exchange(r.Context(), repo, replica)
	})
}

func (s *Server) syncEnvironments(w http.ResponseWriter, r *front.Request) error {
	return exchange(s, w, r, func(held replica.Inventory) (replica.Changes, error) {
		return s.Environments.Exchange(r, held)
	})
}
