package access

import (
	"slices"

	"github.com/cedar-policy/cedar-go"

	"karapace.org/karapace/hub/internal/storage"
)

// Allows decides one request. The zero account is an anonymous caller, and the
// zero repository is the hub itself.
func (p *Policy) Allows(account Account, action Action, repo storage.Repo) bool {
	return p.decide(p.all, account, action, repo)
}

// AllowsAll reports whether an account may do something in every repository of a
// protocol. Once a forbid policy exists, that is certain only of administrators.
func (p *Policy) AllowsAll(account Account, action Action, protocol storage.Protocol) bool {
	if p.forbids && !slices.Contains(account.Roles, Grant{Administrator, everything}) {
		return false
	}

	// A permit with an exception for some names says nothing about all of them.
	anyRepo := storage.Repo{Protocol: protocol, Name: everything}
	return p.decide(p.blanket, account, action, anyRepo) && (!p.forbids || p.Allows(account, action, anyRepo))
}

// Filter is Allows for a long list. It is for one goroutine.
//
// Unless a policy looks at names, the answer depends only on the protocol and on
// which scopes cover the repository, so Cedar is asked once for each combination.
func (p *Policy) Filter(account Account, action Action) func(storage.Repo) bool {
	if p.byName {
		return func(repo storage.Repo) bool { return p.Allows(account, action, repo) }
	}

	scopes := slices.Concat(p.public, account.Via.Scopes)
	for _, grant := range account.Roles {
		scopes = append(scopes, grant.Scope)
	}

	answers := map[string]bool{}
	var key []byte
	return func(repo storage.Repo) bool {
		key = append(key[:0], repo.Protocol...)
		for _, scope := range scopes {
			if scope.covers(repo) {
				key = append(key, '+')
			} else {
				key = append(key, '-')
			}
		}

		allowed, known := answers[string(key)]
		if !known {
			allowed = p.Allows(account, action, repo)
			answers[string(key)] = allowed
		}
		return allowed
	}
}

func (p *Policy) decide(set *cedar.PolicySet, account Account, action Action, repo storage.Repo) bool {
	if !p.askCedar(set, account, action, repo) {
		return false
	}

	// Outside its limits a token is as good as no credentials, and no worse.
	return account.Via.permits(action, repo) || !action.Changes() && p.askCedar(set, Account{}, action, repo)
}

func (p *Policy) askCedar(set *cedar.PolicySet, account Account, action Action, repo storage.Repo) bool {
	principal := cedar.Entity{
		UID:     cedar.NewEntityUID("User", cedar.String(account.Name)),
		Parents: p.memberships(account, action, repo),
		Attributes: cedar.NewRecord(cedar.RecordMap{
			"name": cedar.String(account.Name),
			"tier": cedar.String(account.Tier),
		}),
	}
	if account.Name == "" {
		principal.UID.Type = "Anonymous"
	}

	resource := cedar.Entity{
		UID: cedar.NewEntityUID("Repository", cedar.String(repo.String())),
		Attributes: cedar.NewRecord(cedar.RecordMap{
			"protocol": cedar.String(repo.Protocol),
			"name":     cedar.String(repo.Name),
		}),
	}
	if repo == (storage.Repo{}) {
		resource.UID = cedar.NewEntityUID("Hub", "hub")
	}

	entities := cedar.EntityMap{principal.UID: principal, resource.UID: resource}
	decision, diagnostic := cedar.Authorize(set, entities, cedar.Request{
		Principal: principal.UID,
		Action:    cedar.NewEntityUID("Action", cedar.String(action)),
		Resource:  resource.UID,
	})

	// Cedar skips a policy that fails, but a mistake in a forbid must not open anything.
	forbidFailed := slices.ContainsFunc(diagnostic.Errors, func(e cedar.DiagnosticError) bool {
		return set.Get(e.PolicyID).Effect() == cedar.Forbid
	})
	return decision == cedar.Allow && !forbidFailed
}

func (p *Policy) memberships(account Account, action Action, repo storage.Repo) cedar.EntityUIDSet {
	var parents []cedar.EntityUID
	for _, grant := range account.Roles {
		if grant.Scope.appliesTo(action, repo) {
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
