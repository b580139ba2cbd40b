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
