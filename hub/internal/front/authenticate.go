package front

import (
	"net"
	"net/http"
	"net/netip"
	"strings"

	"karapace.org/karapace/hub/internal/access"
)

func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return host
	}
	return strings.Trim(address, "[]")
}

// IsLoopback reports whether HOST or HOST:PORT can only mean this machine.
func IsLoopback(address string) bool {
	host := strings.TrimSuffix(strings.ToLower(hostOf(address)), ".")
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.IsLoopback()
}

// AnonymousToken is the Bearer token of a caller without credentials.
const AnonymousToken = "anonymous"

func credentialsOf(r *http.Request) access.Credentials {
	if name, password, ok := r.BasicAuth(); ok {
		return access.Credentials{Name: name, Secret: password}
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if token = strings.TrimSpace(token); strings.EqualFold(scheme, "Bearer") && token != AnonymousToken {
		return access.Credentials{Secret: token}
	}
	return access.Credentials{Secret: r.Header.Get("X-Api-Key")}
}

// Token returns the token that the caller logged in with, if it was one.
func (r *Request) Token() string {
	if credentials := credentialsOf(r.Request); r.Caller.Name != "" && credentials.IsToken() {
		return credentials.Secret
	}
	return ""
}

func (f *Front) authenticate(w http.ResponseWriter, r *Request) error {
	guarded, err := f.options.Book.Populated(r.Context())
	if err != nil {
		return err
	}
	if !guarded {
		// A web page can point its own name at 127.0.0.1, but cannot change the Host header.
		if !f.options.Open && !IsLoopback(r.Host) {
			return Errorf(http.StatusForbidden, "this hub has no accounts, so it answers only to localhost; its operator can run karapace-hub user create")
		}
		r.unguarded = true
		return nil
	}
	credentials := credentialsOf(r.Request)
	if credentials == (access.Credentials{}) {
		return nil
	}
	r.Caller, err = f.options.Book.Login(r.Context(), credentials, func() error { return f.limitGuesses(w, r, credentials.Name) })
	return err
}
