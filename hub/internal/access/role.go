package access

import (
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// Action is an operation, as policies name it.
type Action string

// The actions. The first three are on a repository, the others on the hub.
const (
	Read   Action = "read"
	Write  Action = "write"
	Delete Action = "delete"
	// Upload sends Karapace blobs, which name no repository until they are tagged.
	Upload Action = "upload"
	// Monitor reads the metrics, the use of storage and the peers' state.
	Monitor Action = "monitor"
)

var actions = []Action{Read, Write, Delete, Upload, Monitor}

// Changes reports whether the action can change what the hub holds.
func (a Action) Changes() bool { return a != Read && a != Monitor }

// Role is one of the ready-made roles, which roles.cedar defines.
type Role string

// The roles.
const (
	Reader        Role = "reader"
	Pusher        Role = "pusher"
	Writer        Role = "writer"
	Administrator Role = "administrator"
)

// verbs says in words what each role may do to a repository.
var verbs = map[Role]string{
	Reader:        "read",
	Pusher:        "read and push to (but not delete from)",
	Writer:        "read, push to and delete from",
	Administrator: "read, push to and delete from",
}

// Grant is a role on some repositories, written ROLE or ROLE=SCOPE.
type Grant struct {
	Role  Role
	Scope Scope
}

// ParseGrant reads a grant that somebody typed, and checks its scope.
func ParseGrant(text string) (Grant, error) {
	var grant Grant
	if err := grant.UnmarshalText([]byte(text)); err != nil {
		return grant, err
	}

	scope, err := ParseScope(string(grant.Scope))
	return Grant{grant.Role, scope}, err
}

// UnmarshalText implements encoding.TextUnmarshaler. It takes any scope, because
// a stored account must open even if one of its scopes matches nothing.
func (g *Grant) UnmarshalText(text []byte) error {
	role, scope, scoped := strings.Cut(strings.TrimSpace(string(text)), "=")
	if !scoped {
		scope = everything
	}

	*g = Grant{Role(strings.ToLower(role)), Scope(scope)}
	if g.Role == "admin" {
		g.Role = Administrator
	}

	if verbs[g.Role] == "" || g.Scope == "" {
		return store.Errorf(store.ErrInvalid, "%.80q is not a role: write reader, pusher, writer or administrator, "+
			"and a scope if wanted, as in writer=team/*", text)
	}
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (g Grant) MarshalText() ([]byte, error) { return []byte(g.String()), nil }

func (g Grant) String() string {
	if g.Scope == everything {
		return string(g.Role)
	}
	return string(g.Role) + "=" + string(g.Scope)
}

// Describe says in words what the grant allows, to follow "may".
func (g Grant) Describe() string {
	text := verbs[g.Role] + " " + g.Scope.Describe()
	if g.Role == Administrator && g.Scope.covers(storage.Repo{}) {
		text += ", and monitor the hub"
	}
	return text
}

// HasRole reports whether one of the account's grants gives it a role in a repository.
func (a Account) HasRole(role Role, repo storage.Repo) bool {
	return slices.ContainsFunc(a.Roles, func(g Grant) bool { return g.Role == role && g.Scope.covers(repo) })
}
