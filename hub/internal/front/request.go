package front

import (
	"cmp"
	"net/http"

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

	front  *Front
	api    API
	body   *body
	client client
	// credentials are the last that the caller offered.
	credentials access.Credentials
	identified  bool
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
		return r.denial(action, repo)
	}

	if readOnly := r.front.options.ReadOnly; readOnly != nil && action.Changes() {
		return readOnly(repo)
	}
	return nil
}

func (r *Request) denial(action access.Action, repo storage.Repo) error {
	if err := r.RequireLogin(); err != nil {
		return err
	}

	name, via := r.Caller.Name, r.Caller.Via
	switch {
	case via.Excludes(action, repo):
		return Errorf(http.StatusForbidden, "the token %s may not %s here, because it is limited to %.300s; use another token",
			via.TokenID, action, via.Describe())
	case repo.Name == "":
		return Errorf(http.StatusForbidden,
			"%s lacks the right to %s on this hub; ask its operator for a role that has it", name, action)
	}
	return Errorf(http.StatusForbidden,
		"%s may not %s in the repository %.200q; ask the hub's operator for a role there", name, action, repo.Name)
}

// Readable returns May for reading, made quick for a long list.
func (r *Request) Readable() func(storage.Repo) bool {
	if r.unguarded {
		return func(storage.Repo) bool { return true }
	}
	return r.front.options.Policy.Filter(r.Caller, access.Read)
}

// Unguarded reports whether the hub has no accounts, so that everybody may do everything.
func (r *Request) Unguarded() bool { return r.unguarded }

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
	return cmp.Or(r.front.options.PublicURL, r.client.scheme+"://"+r.client.host)
}

// BasePath returns the path of BaseURL, which is empty unless a proxy serves the hub below one.
func (r *Request) BasePath() string { return r.front.basePath }

// Address returns the client's address: with its port, unless a proxy reported it.
func (r *Request) Address() string {
	if len(r.front.options.TrustedProxies) == 0 || r.client.address == parseAddress(r.RemoteAddr) {
		return r.RemoteAddr
	}
	return r.client.address.String()
}
