package web

import (
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
)

type signInForm struct {
	// Next is the page to show afterwards.
	Next          string
	Name, Problem string
}

var signInView = newView[signInForm]("sign-in")

// returnable matches the pages that a GET shows.
var returnable = regexp.MustCompile(`^/ui/(environment|image|npm|maven|bundle|account|admin|)$`)

// returnPath keeps a link to the sign-in page from leading on to another site.
func returnPath(wanted string) string {
	path, rawQuery, _ := strings.Cut(wanted, "?")
	query, err := url.ParseQuery(rawQuery)

	switch {
	case err != nil || !returnable.MatchString(path):
		return "/ui/"
	case len(query) == 0:
		return path
	}
	return path + "?" + query.Encode()
}

func showSignIn(w http.ResponseWriter, r *front.Request) error {
	next := r.URL.RequestURI()
	if r.URL.Query().Has("next") {
		next = r.URL.Query().Get("next")
	}

	if r.Identified() || r.Unguarded() {
		return redirect(w, r, returnPath(next))
	}
	return signInView.render(w, r, http.StatusOK, "Sign in", signInForm{Next: returnPath(next)})
}

func (s *Server) signIn(w http.ResponseWriter, r *front.Request) error {
	if r.Unguarded() {
		return requireSignIn(r)
	}

	values, err := readForm(r)
	if err != nil {
		return err
	}
	form := signInForm{Next: returnPath(values.Get("next")), Name: strings.TrimSpace(values.Get("name"))}

	refusal, err := checkPassword(w, r, access.Credentials{Name: form.Name, Secret: values.Get("password")})
	if err != nil {
		return err
	}
	if refusal != nil {
		form.Problem = refusal.Message
		return signInView.render(w, r, refusal.Status, "Sign in", form)
	}

	if err := s.startSignIn(w, r); err != nil {
		return err
	}
	r.Changed("signed in")
	return redirect(w, r, form.Next)
}

// checkPassword makes the password's owner the caller, or returns a refusal to show beside the form.
func checkPassword(w http.ResponseWriter, r *front.Request, credentials access.Credentials) (*front.Error, error) {
	err := r.LimitSignIns(w)

	// A token that could sign in could make itself a successor without limits.
	if err == nil && credentials.IsToken() {
		err = front.Errorf(http.StatusForbidden, "that is a token, and this form takes the account's password")
	}

	if err == nil {
		before := r.Caller
		if err = r.LogIn(w, credentials); err != nil {
			r.Caller = before
		}
	}

	if errors.Is(err, access.ErrDenied) {
		return front.Errorf(http.StatusForbidden, "the name or the password is wrong, or the account has ended"), nil
	}
	if refusal, ok := errors.AsType[*front.Error](err); ok {
		return refusal, nil
	}
	return nil, err
}

func (s *Server) signOut(w http.ResponseWriter, r *front.Request, _ url.Values) error {
	if err := s.Book.SignOut(r.Context(), secretOf(r)); err != nil {
		return err
	}

	cookie := cookieFor(r)
	cookie.MaxAge = -1
	http.SetCookie(w, cookie)

	r.Changed("signed out")
	return redirect(w, r, "/ui/")
}
