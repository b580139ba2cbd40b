package ociremote

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"

	"karapace.org/karapace/internal/logins"
	"karapace.org/karapace/internal/shellenv"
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
		if login, err = containerLogin(ctx, shellenv.New(endpoint.Environ, endpoint.WorkingDirectory), repository); err != nil {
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

// containerLogin returns the login that docker or podman has for a repository.
func containerLogin(ctx context.Context, shell shellenv.Env, repository name.Repository) (authn.Authenticator, error) {
	var missingHelper error
	found, err := logins.FindIn(ctx, shell, repository.Name(), func(err error) { missingHelper = err })
	if err != nil {
		return nil, err
	}
	if found == (logins.Login{}) {
		return authn.Anonymous, missingHelper
	}
	return authn.FromConfig(authn.AuthConfig{
		Username: found.Username, Password: found.Password, IdentityToken: found.IdentityToken, RegistryToken: found.RegistryToken,
	}), nil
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
