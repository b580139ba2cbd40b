package access

import (
	"strings"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// maxTokenScopes is the limit on the scopes of one token.
const maxTokenScopes = 50

// Limits narrows a token to less than its account may do. It never adds a right.
// The zero value narrows nothing.
type Limits struct {
	ReadOnly bool `json:"read_only"`
	// Scopes is empty for a token that works in all of the account's repositories.
	Scopes []Scope `json:"scopes,omitempty"`
}

// ParseLimits checks scopes that somebody typed.
func ParseLimits(readOnly bool, scopes []string) (Limits, error) {
	limits := Limits{ReadOnly: readOnly}
	if len(scopes) > maxTokenScopes {
		return limits, store.Errorf(store.ErrInvalid,
			"a token has at most %d scopes; use a pattern such as team/*", maxTokenScopes)
	}

	for _, text := range scopes {
		scope, err := ParseScope(text)
		if err != nil {
			return limits, err
		}
		limits.Scopes = append(limits.Scopes, scope)
	}
	return limits, nil
}

func (l Limits) permits(action Action, repo storage.Repo) bool {
	if l.ReadOnly && action.Changes() {
		return false
	}
	return len(l.Scopes) == 0 || anyAppliesTo(l.Scopes, action, repo)
}

// Describe says what the token is limited to, or "none".
func (l Limits) Describe() string {
	scopes := make([]string, len(l.Scopes))
	for i, scope := range l.Scopes {
		scopes[i] = string(scope)
	}
	where := strings.Join(scopes, ", ")

	switch {
	case l.ReadOnly && where != "":
		return "reading " + where
	case l.ReadOnly:
		return "reading"
	case where != "":
		return where
	}
	return "none"
}

// Via is the token that a caller logged in with. It is zero after a password.
type Via struct {
	TokenID string
	Limits
}

// Excludes reports whether the token's limits rule a request out.
func (v Via) Excludes(action Action, repo storage.Repo) bool { return !v.permits(action, repo) }

// Uploader names the owner of uploads that are in no repository yet. A token with
// scopes has its own, or it could read what its account has just pushed elsewhere.
func (a Account) Uploader() string {
	if len(a.Via.Scopes) == 0 {
		return a.Name
	}
	return a.Name + "/" + a.Via.TokenID
}
