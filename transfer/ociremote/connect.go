package ociremote

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"

	"karapace.org/karapace/internal/logins"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
)

func openRegistry(ctx context.Context, endpoint httpremote.Endpoint, link *transfer.Link, useLogins bool) (*registry, error) {
	host := endpoint.URL.Hostname()
	mayBePlain := endpoint.URL.Scheme == "oci+http" || host == "localhost" || net.ParseIP(host).IsLoopback()
	options := []name.Option{name.StrictValidation}
	if mayBePlain {
		options = append(options, name.Insecure)
	}
	repository, err := name.NewRepository(endpoint.URL.Host+endpoint.URL.Path, options...)
	if err != nil {
		return nil, store.Errorf(store.ErrInvalid, "%s names no repository; write oci://HOST/REPOSITORY in lower case", endpoint.URL)
	}
	login := authn.Anonymous
	switch {
	case endpoint.Token != "":
		login = &authn.Bearer{Token: endpoint.Token}
	case endpoint.Username != "":
		login = &authn.Basic{Username: endpoint.Username, Password: endpoint.Password}
	case useLogins:
		if login, err = containerLogin(ctx, repository); err != nil {
			return nil, err
		}
	}
	inner, err := endpoint.Transport(link)
	if err != nil {
		return nil, err
	}
	r := &registry{Endpoint: endpoint, base: &url.URL{Scheme: "https", Host: repository.RegistryStr(), Path: "/v2/" + repository.RepositoryStr() + "/"}}
	guard := &schemeGuard{next: inner, mayBePlain: mayBePlain}
	authorized, err := transport.NewWithContext(ctx, repository.Registry, login, guard, []string{repository.Scope(transport.PullScope)})
	if untrusted := guard.untrusted.Load(); err != nil && untrusted != nil {
		return nil, r.NetworkError(untrusted)
	} else if err != nil {
		return nil, r.explain(err)
	}
	r.client = &http.Client{Transport: authorized}
	return r, nil
}

// containerLogin asks the library last, since it overlooks podman's files once docker has one. It alone knows identity tokens.
func containerLogin(ctx context.Context, repository name.Repository) (authn.Authenticator, error) {
	found, err := logins.Find(ctx, repository.Name(), func(error) {}) // The library reports a missing helper.
	if err != nil || found != (logins.Login{}) {
		return &authn.Basic{Username: found.Username, Password: found.Password}, err
	}
	login, err := authn.Resolve(ctx, authn.DefaultKeychain, repository)
	if err != nil {
		return nil, fmt.Errorf("read docker's or podman's logins: %w; mend that file, or run `karapacectl login`", err)
	}
	return login, nil
}

// schemeGuard keeps the library from falling back to plain HTTP on a private network by itself.
type schemeGuard struct {
	next       http.RoundTripper
	mayBePlain bool
	// untrusted is kept because the library reports only what plain HTTP met next.
	untrusted atomic.Pointer[tls.CertificateVerificationError]
}

func (g *schemeGuard) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Scheme != "https" && !g.mayBePlain {
		return nil, errors.New("plain HTTP needs an address that begins with oci+http://")
	}
	response, err := g.next.RoundTrip(r)
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		g.untrusted.Store(untrusted)
	}
	return response, err
}
