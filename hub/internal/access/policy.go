package access

import (
	_ "embed" // for roles.cedar
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

//go:embed roles.cedar
var rolePolicies []byte

// Policy decides what a caller may do. What no policy permits is denied.
type Policy struct {
	// Doubts names what the operator's files mention but the hub does not have.
	Doubts []string

	all *cedar.PolicySet
	// blanket is the policies that treat all repositories of a protocol alike.
	blanket *cedar.PolicySet
	public  []Scope

	// custom is set when the operator has added policies, byName when one of them
	// tells repositories apart, and forbids when one can take a role's rights away.
	custom, byName, forbids bool
}

// LoadPolicy returns the roles, the public repositories and the operator's files as one policy.
func LoadPolicy(files []string, public []Scope) (*Policy, error) {
	p := &Policy{all: cedar.NewPolicySet(), blanket: cedar.NewPolicySet(), public: public, custom: len(files) > 0}
	if err := p.add("roles.cedar", rolePolicies); err != nil {
		return nil, err
	}

	for _, file := range files {
		text, err := textfile.Read(file)
		if err != nil {
			return nil, store.Errorf(store.ErrInvalid, "cannot read a policy file: %w", err)
		}
		if err := p.add(file, text); err != nil {
			return nil, store.Errorf(store.ErrInvalid, "%s is not valid Cedar; correct it: %w", file, err)
		}
	}
	return p, nil
}

func (p *Policy) add(file string, text []byte) error {
	list, err := cedar.NewPolicyListFromBytes(file, text)
	if err != nil {
		return err
	}

	for i, policy := range list {
		id := cedar.PolicyID(fmt.Sprintf("%s#%d", file, i))
		p.all.Add(id, policy)
		p.forbids = p.forbids || policy.Effect() == cedar.Forbid

		canonical := string(policy.MarshalCedar())
		if tellsRepositoriesApart(canonical) {
			p.byName = true
		} else {
			p.blanket.Add(id, policy)
		}

		for _, name := range unknownNames(canonical) {
			doubt := fmt.Sprintf("%s line %d names %s, which no request has", file, policy.Position().Line, name)
			p.Doubts = append(p.Doubts, doubt)
		}
	}
	return nil
}

// tellsRepositoriesApart errs towards true. Every policy has "resource" once, in its head.
func tellsRepositoriesApart(policy string) bool {
	mentions := strings.Count(policy, "resource") - strings.Count(policy, "resource.protocol")
	return mentions > 1 || strings.Contains(policy, "Repository::")
}

var namedThing = regexp.MustCompile(`\b(Action::|Role::|resource\.protocol [!=]= )"([^"]*)"`)

// unknownNames finds the actions, roles and protocols in a policy that do not exist.
func unknownNames(policy string) (unknown []string) {
	for _, match := range namedThing.FindAllStringSubmatch(policy, -1) {
		var known bool
		switch kind, name := match[1], match[2]; kind {
		case "Action::":
			known = slices.Contains(actions, Action(name))
		case "Role::":
			known = verbs[Role(name)] != ""
		default:
			known = nouns[storage.Protocol(name)] != ""
		}

		if !known {
			unknown = append(unknown, match[0])
		}
	}
	return unknown
}

// MembersOnly reports whether it is certain that an anonymous caller may do nothing.
func (p *Policy) MembersOnly() bool { return len(p.public) == 0 && !p.custom }
