package access

import (
	_ "embed" // for roles.cedar
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/internal/textfile"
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
	// Monitor reads the metrics.
	Monitor Action = "monitor"
)

// Role is one of the ready-made roles.
type Role string

// The roles.
const (
	Reader        Role = "reader"
	Writer        Role = "writer"
	Administrator Role = "administrator"
)

// Scope is a set of repositories, written PATTERN or PROTOCOL:PATTERN.
type Scope string

// everything is a repository name that only a scope of all names covers.
const everything = "*"

func (s Scope) covers(repo storage.Repo) bool {
	pattern := string(s)
	if protocol, rest, ok := strings.Cut(pattern, ":"); ok {
		if storage.Protocol(protocol) != repo.Protocol {
			return false
		}
		pattern = rest
	}
	return units.Pattern(pattern).Match(repo.Name)
}

// Grant is a role on some repositories, written ROLE or ROLE=SCOPE.
type Grant struct {
	Role  Role
	Scope Scope
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (g *Grant) UnmarshalText(text []byte) error {
	role, scope, scoped := strings.Cut(strings.TrimSpace(string(text)), "=")
	if *g = (Grant{Role(strings.ToLower(role)), Scope(scope)}); !scoped {
		g.Scope = everything
	}
	if g.Role == "admin" {
		g.Role = Administrator
	}
	if !slices.Contains([]Role{Reader, Writer, Administrator}, g.Role) || g.Scope == "" {
		return store.Errorf(store.ErrInvalid, "%.80q is not a role: write reader, writer or administrator, and a scope if wanted, as in writer=team/*", text)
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

//go:embed roles.cedar
var rolePolicies []byte

// Policy decides what a caller may do. What no policy permits is denied.
type Policy struct {
	set    *cedar.PolicySet
	public []Scope
	// forbids is set when some repositories may be out of a role's reach.
	forbids bool
	custom  bool
}

// LoadPolicy returns the roles, the public repositories and the operator's files as one policy.
func LoadPolicy(files []string, public []Scope) (*Policy, error) {
	set, err := cedar.NewPolicySetFromBytes("roles.cedar", rolePolicies)
	if err != nil {
		return nil, err
	}
	p := &Policy{set: set, public: public, custom: len(files) > 0}
	for _, file := range files {
		text, err := textfile.Read(file)
		if err != nil {
			return nil, store.Errorf(store.ErrInvalid, "cannot read a policy file: %w", err)
		}
		list, err := cedar.NewPolicyListFromBytes(file, text)
		if err != nil {
			return nil, store.Errorf(store.ErrInvalid, "%s is not valid Cedar; correct it: %w", file, err)
		}
		for i, policy := range list {
			set.Add(cedar.PolicyID(fmt.Sprintf("%s#%d", file, i)), policy)
			p.forbids = p.forbids || policy.Effect() == cedar.Forbid
		}
	}
	return p, nil
}

// MembersOnly reports whether it is certain that an anonymous caller may do nothing.
func (p *Policy) MembersOnly() bool { return len(p.public) == 0 && !p.custom }

// Allows decides one request. The zero account is an anonymous caller, and the
// zero repository is the hub itself.
func (p *Policy) Allows(account Account, action Action, repo storage.Repo) bool {
	principal := cedar.NewEntityUID("User", cedar.String(account.Name))
	if account.Name == "" {
		principal.Type = "Anonymous"
	}
	resource := cedar.NewEntityUID("Repository", cedar.String(repo.String()))
	if repo == (storage.Repo{}) {
		resource = cedar.NewEntityUID("Hub", "hub")
	}
	decision, diagnostic := cedar.Authorize(p.set, cedar.EntityMap{
		principal: {UID: principal, Parents: p.memberships(account, action, repo), Attributes: cedar.NewRecord(cedar.RecordMap{
			"name": cedar.String(account.Name), "tier": cedar.String(account.Tier),
		})},
		resource: {UID: resource, Attributes: cedar.NewRecord(cedar.RecordMap{
			"protocol": cedar.String(repo.Protocol), "name": cedar.String(repo.Name),
		})},
	}, cedar.Request{Principal: principal, Action: cedar.NewEntityUID("Action", cedar.String(action)), Resource: resource})
	// Cedar skips a policy that fails, but a mistake in a forbid must not open anything.
	return decision == cedar.Allow && !slices.ContainsFunc(diagnostic.Errors, func(e cedar.DiagnosticError) bool {
		return p.set.Get(e.PolicyID).Effect() == cedar.Forbid
	})
}

// AllowsAll reports whether an account may do something in every repository of a
// protocol. Once a forbid policy exists, that is certain only of administrators.
func (p *Policy) AllowsAll(account Account, action Action, protocol storage.Protocol) bool {
	if p.forbids && !slices.Contains(account.Roles, Grant{Administrator, everything}) {
		return false
	}
	return p.Allows(account, action, storage.Repo{Protocol: protocol, Name: everything})
}

func (p *Policy) memberships(account Account, action Action, repo storage.Repo) cedar.EntityUIDSet {
	var parents []cedar.EntityUID
	for _, grant := range account.Roles {
		if grant.Scope.covers(repo) || action == Upload {
			parents = append(parents, cedar.NewEntityUID("Role", cedar.String(grant.Role)))
		}
	}
	if slices.ContainsFunc(p.public, func(s Scope) bool { return s.covers(repo) }) {
		parents = append(parents, cedar.NewEntityUID("Role", cedar.String(Reader)))
	}
	for _, group := range account.Groups {
		parents = append(parents, cedar.NewEntityUID("Group", cedar.String(group)))
	}
	return cedar.NewEntityUIDSet(parents...)
}
