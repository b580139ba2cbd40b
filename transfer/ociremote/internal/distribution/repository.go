// Package distribution speaks the OCI distribution protocol to one repository of a
// registry: logging in, blobs, manifests and tags. It knows nothing of environments,
// and owns the allowances for the ways in which hosted registries differ.
package distribution

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/internal/logins"
	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// rootPath is where every registry answers, and says how to log in.
const rootPath = "/v2/"

// Repository is one repository of a registry.
type Repository struct {
	// LoginSource is where docker or podman keeps the login, if it is theirs.
	LoginSource string

	client *transport.Client
	auth   *authorizer
	// base is SCHEME://HOST/v2/REPOSITORY/.
	base *url.URL
	// missingHelper explains why there is no login, in case one turns out to be needed.
	missingHelper error
	// hasBeenRead is set once a read has succeeded, which shows that the repository exists.
	hasBeenRead atomic.Bool
}

// Open reaches the repository at oci://HOST/REPOSITORY. With useLogins, a server
// without credentials takes those of docker or podman.
func Open(ctx context.Context, server transport.Server, link *transfer.Link, useLogins bool) (*Repository, error) {
	parsed, err := name.NewRepository(server.URL.Host+server.URL.Path, name.StrictValidation)
	if err != nil {
		return nil, store.Errorf(store.ErrInvalid,
			"%s names no repository; write oci://HOST/REPOSITORY in lower case", server.URL)
	}
	r := &Repository{base: &url.URL{Host: parsed.RegistryStr(), Path: rootPath + parsed.RepositoryStr() + "/"}}

	login := logins.Login{Username: server.Username, Password: server.Password, RegistryToken: server.Token}
	if useLogins && login == (logins.Login{}) {
		warn := func(err error) { r.missingHelper = err }
		login, r.LoginSource, err = logins.FindIn(ctx, server.Shell(), parsed.Name(), warn)
		if err != nil {
			return nil, err
		}
		// The transport keeps these out of its errors.
		server.Password, server.Token = login.Password, login.IdentityToken
	}

	if r.client, err = transport.New(server, link); err != nil {
		return nil, err
	}
	r.auth = &authorizer{client: r.client, repository: parsed.RepositoryStr(), login: login}
	r.client.Authorizer = r.auth

	if err := r.findScheme(ctx); err != nil {
		return nil, err
	}
	return r, nil
}

// Name is the address that the user gave. It holds no secret.
func (r *Repository) Name() string { return r.client.URL.String() }

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// allowsPlainHTTP is true only where the user said so, or where nobody can listen in.
func allowsPlainHTTP(address *url.URL) bool {
	return address.Scheme == "oci+http" || isLoopback(address.Hostname())
}

// findScheme makes the first contact, by HTTPS and then by plain HTTP if that is allowed.
func (r *Repository) findScheme(ctx context.Context) error {
	err := r.ping(ctx, "https")
	_, isUntrusted := errors.AsType[*tls.CertificateVerificationError](err)
	hasAnswered := transport.RefusalIn(err).Status != 0
	if err == nil || isUntrusted || hasAnswered {
		return err
	}

	if allowsPlainHTTP(r.client.URL) {
		return r.ping(ctx, "http")
	}
	if errors.Is(err, transport.ErrNoTLS) {
		return fmt.Errorf("%w; plain HTTP needs an address that begins with oci+http://, or --plain-http", err)
	}
	return err
}

func (r *Repository) ping(ctx context.Context, scheme string) error {
	r.base.Scheme = scheme
	r.client.Origin = r.base

	response, err := r.client.Send(ctx, transport.Request{URL: r.address(rootPath), Anonymous: true})
	if err != nil {
		return err
	}
	defer response.Body.Close()

	switch response.StatusCode {
	case http.StatusUnauthorized:
		// Another server's challenge must not decide where our password goes.
		if r.client.IsOwn(response.Request.URL) {
			r.auth.noteService(response.Header)
		}
		return nil
	case http.StatusNotFound:
		refusal := transport.RefusalIn(r.client.StatusError(response))
		return fmt.Errorf("%w; it is no OCI registry, so check the host and the port", refusal)
	}
	return r.client.Accept(response)
}

// CheckLogin asks the registry whether it knows the credentials. The repository need not exist.
func (r *Repository) CheckLogin(ctx context.Context) error {
	_, err := r.client.Call(ctx, transport.Request{URL: r.address(rootPath)})
	return err
}

// address returns the URL of a path that is absolute, or relative to the repository.
func (r *Repository) address(path string) string {
	return r.base.ResolveReference(&url.URL{Path: path}).String()
}

// location returns where an answer says to go on.
func (r *Repository) location(answer transport.Answer) (*url.URL, error) {
	header := answer.Header.Get("Location")
	next, err := answer.URL.Parse(header)
	if err != nil || header == "" {
		return nil, fmt.Errorf("%s did not say where to upload to; check any proxy in front of it", r.Name())
	}

	// A registry behind a proxy that ends TLS often believes that it is reached by plain HTTP.
	if answer.URL.Scheme == "https" && next.Scheme != "https" {
		if !strings.EqualFold(next.Hostname(), answer.URL.Hostname()) {
			return nil, fmt.Errorf("%s asks for an upload to %s by plain HTTP; have its configuration mended",
				r.Name(), next.Host)
		}
		next.Scheme, next.Host = answer.URL.Scheme, answer.URL.Host
	}
	return next, nil
}

// explainRead gives the outcome of a read its meaning on a registry.
func (r *Repository) explainRead(err error) error {
	if err == nil {
		r.hasBeenRead.Store(true)
	}
	if !errors.Is(err, transfer.ErrUnauthorized) {
		return err
	}

	// Many registries refuse to say whether a repository exists. We may write to this
	// one, so what is refused is a repository that our push is about to create.
	if r.auth.mayWrite.Load() && !r.hasBeenRead.Load() {
		return store.Errorf(store.ErrNotFound, "%s", err.Error())
	}
	if r.missingHelper != nil {
		return fmt.Errorf("%w (%w)", err, r.missingHelper)
	}
	return fmt.Errorf("%w (a registry may also say this of a repository that does not exist)", err)
}

// explainWrite gives the error of a write its meaning on a registry.
func (r *Repository) explainWrite(err error) error {
	refusal := transport.RefusalIn(err)
	switch {
	case refusal.Code == "NAME_UNKNOWN":
		return fmt.Errorf("%w; this registry does not create repositories on a push, so create it first", refusal)
	case refusal.Code == "BLOB_UPLOAD_UNKNOWN":
		return &transfer.Temporary{Err: refusal} // It has restarted, or has given up waiting.
	case errors.Is(err, store.ErrNotFound):
		// Nothing that the user named is missing, so the class is dropped.
		return fmt.Errorf("%w; check the repository's name, and that the registry takes pushes", refusal)
	case errors.Is(err, transfer.ErrUnauthorized) && r.missingHelper != nil:
		return fmt.Errorf("%w (%w)", err, r.missingHelper)
	}
	return err
}
