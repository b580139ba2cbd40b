package web

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
)

// maxForm is the limit on the body of a form.
const maxForm = 32 << 10

// cookieFor returns the cookie of a sign-in, without its value.
func cookieFor(r *front.Request) *http.Cookie {
	cookie := &http.Cookie{
		Name:     "karapace-hub",
		Path:     r.BasePath() + "/",
		HttpOnly: true,
		Secure:   strings.HasPrefix(r.BaseURL(), "https:"),
		SameSite: http.SameSiteLaxMode,
	}

	// With this prefix a browser lets no neighbouring host plant the cookie.
	if cookie.Secure && cookie.Path == "/" {
		cookie.Name = "__Host-" + cookie.Name
	}
	return cookie
}

func secretOf(r *front.Request) string {
	cookie, err := r.Cookie(cookieFor(r).Name)
	if err != nil {
		return ""
	}
	return cookie.Value
}

func (s *Server) identify(r *front.Request) (access.Account, error) {
	secret := secretOf(r)
	if secret == "" {
		return access.Account{}, nil
	}
	return s.Book.SignedIn(r.Context(), secret)
}

// startSignIn gives the browser a new cookie for the request's caller.
func (s *Server) startSignIn(w http.ResponseWriter, r *front.Request) error {
	secret, err := s.Book.SignIn(r.Context(), r.Caller.Name)
	if err != nil {
		return err
	}

	cookie := cookieFor(r)
	cookie.Value, cookie.MaxAge = secret, int(access.SignInLife.Seconds())
	http.SetCookie(w, cookie)
	return nil
}

// formTokenOf returns what a form must send along. Another site cannot know it,
// since it follows from the cookie. It is empty unless the cookie named the caller.
func formTokenOf(r *front.Request) string {
	if !r.Identified() {
		return ""
	}

	mac := hmac.New(sha256.New, []byte(secretOf(r)))
	mac.Write([]byte("form"))
	return hex.EncodeToString(mac.Sum(nil))
}

// requireSignIn keeps a token, which may have limits, from managing its account.
func requireSignIn(r *front.Request) error {
	switch {
	case r.Unguarded():
		return front.Errorf(http.StatusNotFound,
			"this hub has no accounts; its operator can add one with karapace-hub user create")
	case !r.Identified():
		return front.Errorf(http.StatusUnauthorized, "sign in first")
	}
	return nil
}

func readForm(r *front.Request) (url.Values, error) {
	body, err := r.ReadBody(maxForm)
	if err != nil {
		return nil, err
	}

	form, err := url.ParseQuery(string(body))
	if err != nil {
		// The parser's message could quote a password.
		return nil, front.Errorf(http.StatusBadRequest, "the form did not arrive as a browser sends it; try again")
	}
	return form, nil
}

// signedInForm runs a handler only for a form that one of our own pages sent.
// The front has refused what the browser marks as coming from another site.
func (s *Server) signedInForm(handle func(http.ResponseWriter, *front.Request, url.Values) error) front.Handler {
	return func(w http.ResponseWriter, r *front.Request) error {
		if err := requireSignIn(r); err != nil {
			return err
		}

		form, err := readForm(r)
		if err != nil {
			return err
		}
		if !hmac.Equal([]byte(form.Get("form_token")), []byte(formTokenOf(r))) {
			return front.Errorf(http.StatusForbidden,
				"the form is from another site or an earlier sign-in; load the page again and repeat")
		}
		return handle(w, r, form)
	}
}
