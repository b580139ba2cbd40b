package npm

import (
	"cmp"
	"net/http"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
)

const logoutPath = "/npm/-/user/token/"

type user struct {
	Username string `json:"username"`
}

func whoami(w http.ResponseWriter, r *front.Request) error {
	if err := r.RequireLogin(); err != nil {
		return err
	}
	return front.WriteJSON(w, http.StatusOK, user{cmp.Or(r.Caller.Name, "anonymous")})
}

// maxLogin is the limit on the body of a login.
const maxLogin = 16 << 10

// loginWithBody is npm login, which sends the name and the password in its body.
// A client that sends none gets 409, reads describeUser, and comes to login with
// Basic credentials.
func (s *Server) loginWithBody(w http.ResponseWriter, r *front.Request) error {
	body, err := r.ReadBody(maxLogin)
	if err != nil {
		return err
	}

	// The parser's message is not passed on, since it could quote the password.
	stated, err := front.ParseJSON[struct{ Name, Password string }](body)
	if err != nil || stated.Password == "" {
		return front.Errorf(http.StatusConflict, "the hub's operator creates accounts; if you have one, use npm login")
	}

	if !r.Unguarded() {
		if err := r.LogIn(w, access.Credentials{Name: stated.Name, Secret: stated.Password}); err != nil {
			return err
		}
	}
	return s.login(w, r)
}

// describeUser is the same for any name, so it tells nobody which accounts exist.
func describeUser(w http.ResponseWriter, _ *front.Request) error {
	return front.WriteJSON(w, http.StatusOK, struct {
		Revision string `json:"_rev"`
	}{"1"})
}

func (s *Server) login(w http.ResponseWriter, r *front.Request) error {
	if err := r.RequireLogin(); err != nil {
		return err
	}
	// A token is handed back as it is: one that expires must not buy one that does not.
	secret := r.Token()
	if r.Caller.Name == "" {
		secret = front.AnonymousToken
	} else if secret == "" {
		wanted := access.Token{User: r.Caller.Name, Note: "npm login"}
		token, created, err := s.Book.CreateOwnToken(r.Context(), wanted)
		if err != nil {
			return err
		}
		secret = created
		r.Changed("created the token " + token.ID)
	}
	w.Header().Set("Cache-Control", "no-store")
	return front.WriteJSON(w, http.StatusCreated, struct {
		OK    bool   `json:"ok"`
		Token string `json:"token"`
	}{true, secret})
}

// logout revokes the token that the request came with.
func (s *Server) logout(w http.ResponseWriter, r *front.Request) error {
	hideToken(r)
	if err := r.RequireLogin(); err != nil {
		return err
	}
	if secret := r.Token(); secret != "" {
		token, err := s.Book.ChangeToken(r.Context(), secret, func(t *access.Token) { t.Revoked = true })
		if err != nil {
			return err
		}
		r.Changed("revoked the token " + token.ID)
	}
	return done(w, http.StatusOK)
}

// hideToken keeps the secret that npm logout puts in the path out of the logs.
func hideToken(r *front.Request) {
	if strings.HasPrefix(r.URL.Path, logoutPath) {
		r.URL.Path, r.URL.RawPath = logoutPath+"-", ""
	}
}
