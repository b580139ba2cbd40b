package front

import (
	"errors"
	"net/http"
	"strings"

	"karapace.org/karapace/hub/internal/access"
)

// AnonymousToken is the Bearer token of a caller without credentials.
const AnonymousToken = "anonymous"

func credentialsOf(r *http.Request) access.Credentials {
	if name, password, ok := r.BasicAuth(); ok {
		return access.Credentials{Name: name, Secret: password}
	}

	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimSpace(token)
	if strings.EqualFold(scheme, "Bearer") && token != AnonymousToken {
		return access.Credentials{Secret: token}
	}
	return access.Credentials{Secret: r.Header.Get("X-Api-Key")}
}

// Token returns the token that the caller logged in with, if it was one.
func (r *Request) Token() string {
	if r.Caller.Name != "" && r.credentials.IsToken() {
		return r.credentials.Secret
	}
	return ""
}

// Identified reports whether the API's own Identify found the caller, and not the usual headers.
func (r *Request) Identified() bool { return r.identified }

// authenticate sets the request's caller.
func (f *Front) authenticate(w http.ResponseWriter, r *Request) error {
	guarded, err := f.options.Book.Populated(r.Context())
	if err != nil {
		return err
	}
	if !guarded {
		return f.admitWithoutAccounts(r)
	}

	if r.api.Identify != nil {
		r.Caller, err = r.api.Identify(r)
		r.identified = r.Caller.Name != ""
		if err != nil || r.identified {
			return err
		}
	}

	credentials := credentialsOf(r.Request)
	if credentials == (access.Credentials{}) {
		return nil
	}

	err = r.LogIn(w, credentials)
	if r.api.LogsIn && errors.Is(err, access.ErrDenied) {
		return nil
	}
	return err
}

func (f *Front) admitWithoutAccounts(r *Request) error {
	// A web page can point its own name at 127.0.0.1, but cannot change the Host header.
	local := IsLoopback(r.Host) && !relayedFromElsewhere(r.Header)
	if !local && !f.options.Open {
		return Errorf(http.StatusForbidden, "this hub has no accounts, so it answers only to localhost and "+
			"through no proxy; its operator can run karapace-hub user create")
	}

	r.unguarded = true
	return nil
}

// LogIn makes the owner of some credentials the caller. The Front does that for
// the headers; a handler does it for credentials that come in a body.
func (r *Request) LogIn(w http.ResponseWriter, credentials access.Credentials) error {
	guesses := &r.front.guesses
	who := guesser{r.client.network(), credentials.Name}
	r.credentials = credentials

	checked := false
	account, err := r.front.options.Book.Login(r.Context(), credentials, func() error {
		checked = true
		return guesses.count(w, who)
	})

	if err == nil && !credentials.IsToken() {
		err = guesses.accept(w, who, checked)
	}
	if err != nil {
		account = access.Account{}
	}

	r.Caller = account
	return err
}
