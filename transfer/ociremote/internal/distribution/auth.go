package distribution

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"karapace.org/karapace/internal/logins"
	"karapace.org/karapace/internal/transport"
)

// access is what a request needs a token for.
type access int

const (
	loggingIn access = iota
	reading
	writing
	deleting
	accessKinds
)

// authorizer is the transport's Authorizer for a registry. A registry either takes the
// password with each request, or names a token service that exchanges it for tokens.
//
// It asks for each token with the scope that it is about to need. It cannot wait to be
// told, since Harbor answers a token that is too weak with a challenge that names none.
type authorizer struct {
	client     *transport.Client
	repository string
	login      logins.Login
	// mayWrite is set once the registry has let an upload begin.
	mayWrite atomic.Bool

	// mu is held while a token is fetched, so that parallel requests share it.
	mu sync.Mutex
	// service is the challenge that names the token service. It is nil if there is none.
	service transport.Challenge
	// named holds the scopes that the registry itself has asked for.
	named  [accessKinds][]string
	tokens [accessKinds]string
}

func (a *authorizer) accessFor(r transport.Request) access {
	switch {
	case r.Method == http.MethodDelete && !strings.Contains(r.URL, "/blobs/uploads/"):
		return deleting
	case r.Method != "" && r.Method != http.MethodGet && r.Method != http.MethodHead:
		return writing
	case strings.HasSuffix(r.URL, rootPath):
		return loggingIn
	case a.mayWrite.Load():
		return writing // A token for reading is no good for a repository that does not exist yet.
	}
	return reading
}

func (a *authorizer) Authorization(ctx context.Context, r transport.Request) (string, error) {
	if a.login.RegistryToken != "" {
		return "Bearer " + a.login.RegistryToken, nil
	}

	a.mu.Lock()
	defer a.mu.Unlock()

	if a.service == nil {
		return a.basic(), nil
	}

	// Harbor wants the action "delete", and Quay refuses to hear that word. Both name
	// the scope that they want when the request has no credentials at all.
	needed := a.accessFor(r)
	if needed == deleting && a.named[deleting] == nil {
		return "", nil
	}

	if a.tokens[needed] == "" {
		token, err := a.fetchToken(ctx, a.scopes(needed))
		if err != nil {
			return "", err
		}
		a.tokens[needed] = token
	}
	return "Bearer " + a.tokens[needed], nil
}

func (a *authorizer) basic() string {
	if a.login.Username == "" {
		return ""
	}
	return transport.Basic(a.login.Username, a.login.Password)
}

func (a *authorizer) scope(actions string) string {
	return "repository:" + a.repository + ":" + actions
}

func (a *authorizer) scopes(needed access) []string {
	switch needed {
	case reading:
		return append(slices.Clone(a.named[reading]), a.scope("pull"))
	case writing:
		return append(slices.Clone(a.named[writing]), a.scope("pull,push"))
	case deleting:
		return a.named[deleting]
	}
	return nil
}

// noteService remembers the token service that a 401 names, if it names one.
func (a *authorizer) noteService(header http.Header) transport.Challenge {
	a.mu.Lock()
	defer a.mu.Unlock()

	bearer := transport.BearerChallenge(header)
	if bearer != nil {
		a.service = bearer
	}
	return bearer
}

func (a *authorizer) Challenged(r transport.Request, refusal *http.Response) bool {
	scopes := strings.Fields(a.noteService(refusal.Header)["scope"])

	a.mu.Lock()
	defer a.mu.Unlock()

	if a.service == nil || a.login.RegistryToken != "" {
		return false
	}

	needed := a.accessFor(r)
	if needed != deleting {
		// Ours cover our repository. A proxy may know it by another name.
		a.named[needed] = slices.DeleteFunc(scopes, func(s string) bool { return strings.HasPrefix(s, a.scope("")) })
	} else if len(scopes) > 0 {
		a.named[deleting] = scopes
	} else if a.named[deleting] == nil {
		a.named[deleting] = []string{a.scope("pull,push,delete")}
	}

	// The token may have run out. A parallel request may have renewed it already.
	if refusal.Request.Header.Get("Authorization") == "Bearer "+a.tokens[needed] {
		a.tokens[needed] = ""
	}
	return true
}
