package peer

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/oci"
	"karapace.org/karapace/hub/internal/upstream"
)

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
