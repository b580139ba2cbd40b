package web

import (
	"crypto/rand"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/store"
)

// The limits on the tokens that people make for themselves.
const (
	maxNote = 200
	maxDays = 3660
	// maxEndedTokens is how many expired and revoked ones the page still lists.
	maxEndedTokens = 10
)

// tokenForm is the form for a new token, as it was filled in.
type tokenForm struct {
	Note, Scopes, Days string
	ReadOnly           bool
}

type accountPage struct {
	Account access.Account
	Tokens  []access.Token
	Form    tokenForm
	// Showing differs each time that the page is made, and so tells a second token from a reload.
	Showing string

	// At most one of these tells how the last form went.
	Done, TokenProblem, PasswordProblem string
	NewToken                            snippet
}

var accountView = newView[accountPage]("account")

// outcomes is what the page says after a redirect. The address holds only the key, so a link can add no text.
var outcomes = map[string]string{
	"password": "The password is changed, and your other browsers are signed out. Your tokens still work.",
	"revoked":  "The token is revoked.",
	"repeated": "That token was made already, and is not shown again. If you have lost it, revoke it and make another.",
}

func (s *Server) showAccount(w http.ResponseWriter, r *front.Request) error {
	if err := requireSignIn(r); err != nil {
		return err
	}
	return s.renderAccount(w, r, http.StatusOK, accountPage{Done: outcomes[r.URL.Query().Get("done")]})
}

func (s *Server) renderAccount(w http.ResponseWriter, r *front.Request, status int, page accountPage) error {
	tokens, err := s.Book.TokensOf(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	slices.Reverse(tokens)

	active, ended := access.SplitByState(tokens)
	page.Account, page.Showing = r.Caller, rand.Text()
	page.Tokens = append(active, ended[:min(len(ended), maxEndedTokens)]...)
	return accountView.render(w, r, status, "Your account", page)
}

func (s *Server) changePassword(w http.ResponseWriter, r *front.Request, form url.Values) error {
	refuse := func(status int, problem string) error {
		return s.renderAccount(w, r, status, accountPage{PasswordProblem: problem})
	}
	if form.Get("new") != form.Get("again") {
		return refuse(http.StatusBadRequest, "the two new passwords differ; type them again")
	}

	refusal, err := checkPassword(w, r, access.Credentials{Name: r.Caller.Name, Secret: form.Get("current")})
	switch {
	case err != nil:
		return err
	case refusal != nil && refusal.Status == http.StatusForbidden:
		return refuse(refusal.Status, "the current password is wrong")
	case refusal != nil:
		return refuse(refusal.Status, refusal.Message)
	}

	err = s.Book.SetPassword(r.Context(), r.Caller.Name, form.Get("new"))
	if errors.Is(err, store.ErrInvalid) {
		return refuse(http.StatusBadRequest, err.Error())
	}
	if err != nil {
		return err
	}
	r.Changed("changed the password")

	// The new password has ended every sign-in, this one too.
	if err := s.startSignIn(w, r); err != nil {
		return err
	}
	return redirect(w, r, "/ui/account?done=password")
}

func (s *Server) createToken(w http.ResponseWriter, r *front.Request, values url.Values) error {
	form := tokenForm{
		Note:     strings.TrimSpace(values.Get("note")),
		Scopes:   values.Get("scopes"),
		Days:     values.Get("days"),
		ReadOnly: values.Has("read_only"),
	}

	var secret string
	token, err := form.token(r.Caller.Name)
	if values.Has("showing") {
		token.ID = access.TokenID(values.Encode())
	}
	if err == nil {
		token, secret, err = s.Book.CreateOwnToken(r.Context(), token)
	}
	if errors.Is(err, store.ErrExists) {
		return redirect(w, r, "/ui/account?done=repeated")
	}
	if errors.Is(err, store.ErrInvalid) {
		return s.renderAccount(w, r, http.StatusBadRequest, accountPage{Form: form, TokenProblem: err.Error()})
	}
	if err != nil {
		return err
	}
	r.Changed("created the token " + token.ID + " with the limits: " + token.Describe())

	// No redirect, since the secret is stored nowhere.
	shown := snippet{"Your new token. Copy it now: it is not shown again.", secret}
	return s.renderAccount(w, r, http.StatusCreated, accountPage{NewToken: shown})
}

// token checks the form, and returns the token that it asks for.
func (f tokenForm) token(user string) (access.Token, error) {
	token := access.Token{User: user, Note: f.Note}
	if utf8.RuneCountInString(f.Note) > maxNote {
		return token, store.Errorf(store.ErrInvalid, "the note is over the limit of %d characters; shorten it", maxNote)
	}

	if f.Days != "never" {
		days, err := strconv.Atoi(f.Days)
		if err != nil || days < 1 || days > maxDays {
			return token, store.Errorf(store.ErrInvalid, "choose when the token expires")
		}
		token.ExpiresAt = new(time.Now().UTC().AddDate(0, 0, days).Truncate(time.Second))
	}

	var err error
	scopes := strings.FieldsFunc(f.Scopes, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	token.Limits, err = access.ParseLimits(f.ReadOnly, scopes)
	return token, err
}

func (s *Server) revokeToken(w http.ResponseWriter, r *front.Request, form url.Values) error {
	owned, err := s.Book.TokensOf(r.Context(), r.Caller)
	if err != nil {
		return err
	}

	id := form.Get("id")
	if !slices.ContainsFunc(owned, func(t access.Token) bool { return t.ID == id }) {
		return front.Errorf(http.StatusNotFound, "you have no such token; load the page again")
	}

	if _, err := s.Book.ChangeToken(r.Context(), id, func(t *access.Token) { t.Revoked = true }); err != nil {
		return err
	}
	r.Changed("revoked the token " + id)
	return redirect(w, r, "/ui/account?done=revoked")
}
