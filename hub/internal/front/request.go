package front

import (
	"cmp"
	"net"
	"net/http"
	"net/netip"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/storage"
)

// Request is an HTTP request with a known caller.
type Request struct {
	*http.Request
	// Caller has an empty name when the request is anonymous.
	Caller access.Account
	// ID ties the answer, the log, the audit log and the trace together.
	ID string

	front *Front
	api   API
	body  *body
	// unguarded is set on a hub without accounts, where everybody may do everything.
	unguarded bool
	// action and repo are the last that were asked for, and changes is for the audit log.
	action  access.Action
	repo    storage.Repo
	changes []string
}

// May reports whether the caller may do something, for filtering lists.
func (r *Request) May(action access.Action, repo storage.Repo) bool {
	return r.unguarded || r.front.options.Policy.Allows(r.Caller, action, repo)
}

// MayAll reports whether the caller may do something in every repository of a protocol.
func (r *Request) MayAll(action access.Action, protocol storage.Protocol) bool {
	return r.unguarded || r.front.options.Policy.AllowsAll(r.Caller, action, protocol)
}

// Authorize returns 401 or 403 unless the caller may do something. The zero
// repository is the hub itself.
func (r *Request) Authorize(action access.Action, repo storage.Repo) error {
	r.action, r.repo = action, repo
	if !r.May(action, repo) {
		if err := r.RequireLogin(); err != nil {
			return err
		}
		if repo.Name == "" {
			return Errorf(http.StatusForbidden, "%s lacks the right to %s on this hub; ask its operator for a role that has it", r.Caller.Name, action)
		}
		return Errorf(http.StatusForbidden, "%s may not %s in the repository %.200q; ask the hub's operator for a role there", r.Caller.Name, action, repo.Name)
	}
	if readOnly := r.front.options.ReadOnly; readOnly != nil && action != access.Read && action != access.Monitor {
		return readOnly(repo)
	}
	return nil
}

// RequireLogin returns 401 to an anonymous caller, unless the hub has no accounts.
func (r *Request) RequireLogin() error {
	if r.Caller.Name == "" && !r.unguarded {
		return Errorf(http.StatusUnauthorized, "this hub needs credentials; log in first")
	}
	return nil
}

// Stranger reports whether the caller is anonymous on a hub where that allows nothing.
func (r *Request) Stranger() bool {
	return r.RequireLogin() != nil && r.front.options.Policy.MembersOnly()
}

// Changed adds a change that the path does not show to the request's audit record.
func (r *Request) Changed(what string) { r.changes = append(r.changes, what) }

// BaseURL returns the hub's URL for links, without a final slash.
func (r *Request) BaseURL() string {
	scheme := "http://"
	if r.TLS != nil {
		scheme = "https://"
	}
	return cmp.Or(r.front.options.PublicURL, scheme+r.Host)
}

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
