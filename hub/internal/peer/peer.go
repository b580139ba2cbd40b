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
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs"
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
	Environments *envs.Server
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
	f.Handle(api, "POST "+envs.SyncPath, onlyPeers(s.syncEnvironments))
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
	return exchange(s, w, r, func(replica envs.Inventory) (envs.Changes, error) { return s.Environments.Exchange(r, replica) })
}

var errNotListed = errors.New("the host is not in this hub's peering.delegated_pull_hosts; its operator can add it")

// listedOnly sits below redirects and token requests, so it sees every connection.
type listedOnly struct{ *Network }

func (l listedOnly) RoundTrip(r *http.Request) (*http.Response, error) {
	if host := strings.ToLower(r.URL.Host); l.delegated[host] != r.URL.Scheme+"://"+host {
		return nil, fmt.Errorf("%.100q: %w", host, errNotListed)
	}
	return l.transport.RoundTrip(r)
}

func (s *Server) delegatedPull(w http.ResponseWriter, r *front.Request) error {
	host, path := strings.ToLower(r.PathValue("hostname")), r.PathValue("path")
	if s.delegated[host] == "" {
		return front.Errorf(http.StatusForbidden, "%.100q: %v", host, errNotListed)
	}
	cut := strings.LastIndex(path, "/manifests/")
	if cut < 0 {
		return front.Errorf(http.StatusNotFound, "only manifests can be pulled through a peer").WithCode("UNSUPPORTED")
	}
	repo, err := oci.ParseRepo(path[:cut])
	if err != nil {
		return err
	}
	if _, err := oci.ParseReference(path[cut+len("/manifests/"):]); err != nil {
		return err
	}
	client := upstream.Client{
		Host: host, URL: s.delegated[host], Transport: listedOnly{s.Network},
		Name: r.Header.Get(upstream.DelegatedNameHeader), Password: r.Header.Get(upstream.DelegatedPasswordHeader),
	}
	document, err := client.Fetch(r.Context(), oci.PullRequest(repo.Name, path[cut:]), oci.MaxManifest)
	status := http.StatusOK
	if refusal, refused := errors.AsType[*upstream.Refusal](err); refused {
		status, document = refusal.Status, upstream.Document{Header: refusal.Header, Body: refusal.Body}
	} else if errors.Is(err, errNotListed) {
		return front.Errorf(http.StatusForbidden, "%v", err)
	} else if err != nil {
		return front.Errorf(http.StatusBadGateway, "%v", err)
	}
	for _, name := range []string{"Content-Type", "Docker-Content-Digest", "Retry-After"} {
		w.Header()[name] = document.Header[name]
	}
	w.WriteHeader(status)
	_, _ = w.Write(document.Body)
	return nil
}
