package access

import (
	"slices"
	"strings"
	"unicode"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/store"
)

// Scope is a set of repositories, written PATTERN or PROTOCOL:PATTERN.
type Scope string

// everything is the scope of all repositories, and a name that only such a pattern matches.
const everything = "*"

// maxScope is the limit on a scope's text, in bytes.
const maxScope = 300

// nouns names the repositories of each protocol that a scope can have.
var nouns = map[storage.Protocol]string{
	"":                   "repository",
	storage.Environments: "environment",
	storage.Images:       "image repository",
	"npm":                "npm package",
	"maven":              "Maven artifact",
	"cnab":               "bundle",
}

// ParseScope reads a scope that somebody typed. It refuses one that can match
// nothing, since that is a mistake which would otherwise show much later.
func ParseScope(text string) (Scope, error) {
	protocol, pattern := Scope(strings.TrimSpace(text)).split()
	protocol = storage.Protocol(strings.ToLower(string(protocol)))

	if problem := problemWith(protocol, pattern); problem != "" {
		return "", store.Errorf(store.ErrInvalid, "the scope %.80q would match nothing: %s", text, problem)
	}

	if protocol == "" {
		return Scope(pattern), nil
	}
	return Scope(string(protocol) + ":" + pattern), nil
}

func problemWith(protocol storage.Protocol, pattern string) string {
	_, known := nouns[protocol]
	separates := func(r rune) bool { return r == ',' || unicode.IsSpace(r) || unicode.IsControl(r) }

	switch {
	case !known:
		return "the protocols are karapace, oci (for Docker and Podman), npm, maven and cnab"
	case pattern == "" || len(pattern) > maxScope:
		return "write a name or a pattern, such as team/*, of at most 300 bytes"
	case strings.ContainsFunc(pattern, separates):
		return "it has a comma or a space; give each scope by itself"
	case strings.ContainsAny(pattern, "?[{"):
		return "the only wildcard is *"
	case protocol == "maven" && !strings.ContainsAny(pattern, "/*"), protocol == "maven" && strings.Contains(pattern, ":"):
		return "write GROUP/ARTIFACT, as in maven:com.example/*"
	case strings.Contains(pattern, ":"), strings.Contains(pattern[1:], "@") && pattern[0] != '*':
		return "a scope names repositories, so leave out the tag or version"
	case strings.HasSuffix(pattern, "/") && protocol != "maven", pattern[0] == '/':
		return "no name starts or ends with a slash; write PREFIX/*"
	case protocol == storage.Images && pattern != strings.ToLower(pattern):
		return "images have lower-case names"
	case protocol == "npm" && strings.Contains(pattern, "/") && pattern[0] != '@' && pattern[0] != '*':
		return "an npm scope starts with @, as in npm:@team/*"
	}
	return ""
}

// split returns the empty protocol for a scope that covers all of them.
func (s Scope) split() (storage.Protocol, string) {
	if protocol, pattern, ok := strings.Cut(string(s), ":"); ok && protocol != "" {
		return storage.Protocol(protocol), pattern
	}
	return "", string(s)
}

func (s Scope) reaches(protocol storage.Protocol) bool {
	own, _ := s.split()
	return own == "" || own == protocol
}

func (s Scope) covers(repo storage.Repo) bool {
	_, pattern := s.split()
	return s.reaches(repo.Protocol) && units.Pattern(pattern).Match(repo.Name)
}

// appliesTo is covers for a request. An upload names no repository yet, so any
// scope that can hold an environment applies to it.
func (s Scope) appliesTo(action Action, repo storage.Repo) bool {
	if action == Upload {
		return s.reaches(storage.Environments)
	}
	return s.covers(repo)
}

func anyAppliesTo(scopes []Scope, action Action, repo storage.Repo) bool {
	return slices.ContainsFunc(scopes, func(s Scope) bool { return s.appliesTo(action, repo) })
}

// Describe says in words what the scope covers, such as "every npm package that matches @team/*".
func (s Scope) Describe() string {
	if _, err := ParseScope(string(s)); err != nil {
		return "nothing, since " + err.Error()
	}

	protocol, pattern := s.split()
	noun, known := nouns[protocol]
	switch {
	case !known:
		return "nothing, since a protocol is written in lower case"
	case pattern == everything:
		return "every " + noun
	case strings.Contains(pattern, "*"):
		return "every " + noun + " that matches " + pattern
	}
	return "only the " + noun + " named exactly " + pattern
}
