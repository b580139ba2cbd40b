package registries

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// grant lists what a token allows, as REPOSITORY:ACTION.
type grant []string

// ExpireTokens makes every token that has been issued invalid.
func (s *StandIn) ExpireTokens() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.tokens)
}

func hasPassword(r *http.Request) bool {
	username, password, _ := r.BasicAuth()
	return username == Username && password == Password
}

// issueToken also takes the password as an OAuth refresh token.
func (s *StandIn) issueToken(w http.ResponseWriter, r *http.Request) {
	if !hasPassword(r) && r.PostFormValue("refresh_token") != Password || r.FormValue("service") != s.Host {
		refuse(w, http.StatusUnauthorized, "UNAUTHORIZED", "incorrect username or password", "")
		return
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	granted := grant{}
	for _, scope := range strings.Fields(strings.Join(r.Form["scope"], " ")) {
		repository, list, _ := strings.Cut(strings.TrimPrefix(scope, "repository:"), ":")
		actions := strings.Split(list, ",")
		isUnknown := func(action string) bool { return !slices.Contains(s.service.KnownActions, action) }
		isHidden := s.service.HidesMissing != 0 && !s.existing[repository] && !slices.Contains(actions, "push")

		switch {
		case s.service.KnownActions != nil && slices.ContainsFunc(actions, isUnknown):
			refuse(w, http.StatusBadRequest, "INVALID_REQUEST", "Unable to decode repository and actions: "+scope, "")
			return
		case isHidden && s.service.HidesMissing == http.StatusForbidden:
			refuse(w, http.StatusForbidden, "DENIED", "requested access to the resource is denied", "")
			return
		case !isHidden:
			for _, action := range actions {
				granted = append(granted, repository+":"+action)
			}
		}
	}

	token := rand.Text()
	s.tokens[token] = granted
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprintf(w, `{"token": %q, "access_token": %[1]q, "expires_in": 300}`, token)
}

func (s *StandIn) actionOf(r *http.Request) string {
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		return "pull"
	case http.MethodDelete:
		return s.service.DeleteAction
	}
	return "push"
}

// admit answers a request that lacks the right credentials with a challenge.
func (s *StandIn) admit(w http.ResponseWriter, r *http.Request, about target) bool {
	if s.service.TokenPath == "" {
		if !hasPassword(r) {
			w.Header().Set("Www-Authenticate", fmt.Sprintf(`Basic realm="http://%s/",service=%[1]q`, s.Host))
			http.Error(w, "Not Authorized", http.StatusUnauthorized)
		}
		return hasPassword(r)
	}

	s.mu.Lock()
	granted, isValid := s.tokens[strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")]
	s.mu.Unlock()

	action := s.actionOf(r)
	allows := func(action string) bool { return slices.Contains(granted, about.repository+":"+action) }
	if isValid && (about.repository == "" || allows(action) || allows("*")) {
		return true
	}

	challenge := fmt.Sprintf(`Bearer realm="http://%s%s",service=%[1]q`, s.Host, s.service.TokenPath)
	switch {
	case s.service.BasicOnceLoggedIn && r.Header.Get("Authorization") != "":
		challenge = `Basic realm="harbor"`
	case about.repository != "":
		actions := strings.Replace(action, "push", "pull,push", 1)
		challenge += fmt.Sprintf(`,scope="repository:%s:%s"`, about.repository, actions)
	case s.service.RootScope != "":
		challenge += fmt.Sprintf(",scope=%q", s.service.RootScope)
	}
	w.Header().Set("Www-Authenticate", challenge)
	refuse(w, http.StatusUnauthorized, "UNAUTHORIZED", "authentication required", "")
	return false
}
