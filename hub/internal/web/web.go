// Package web is the hub's web page: GET / for a browser, and everything under /ui/.
//
// Pages are made on the server from the templates in this folder, and work without
// scripts. They keep three rules:
//   - Each page asks the front's policy before it reads a repository, as the API does.
//   - Users' text goes through html/template, and through shellWord in a command.
//   - The cookie counts only here, and each form that it authorises carries a token.
package web

import (
	"log/slog"
	"net/http"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/summary"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/overview"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/hub/internal/search"
	"karapace.org/karapace/hub/internal/storage"
)

// Server answers browsers.
type Server struct {
	Log          *slog.Logger
	Store        *storage.Store
	Book         *access.Book
	Peers        *peer.Server
	Environments summary.Source
	// Sources lists the repositories, and Overviews describes all but the environments.
	Sources   []search.Source
	Overviews map[storage.Protocol]overview.Source
}

// Mount adds the routes. GET / stays with discovery for every client but a browser.
func (s *Server) Mount(f *front.Front, discovery front.Handler) {
	api := front.API{
		Name:       "web",
		WriteError: writeError,
		Identify:   s.identify,
		LogsIn:     true,
		// Basic would make the browser ask for the password in a box of its own.
		Challenge: func(*front.Request) string { return `Form realm="karapace-hub"` },
	}

	f.HandleEither("GET /{$}", func(r *http.Request) front.Route {
		if isBrowser(r) {
			return front.Route{API: api, Handler: varying(s.showList)}
		}
		return front.Route{API: front.Own, Handler: varying(discovery)}
	})

	f.Handle(api, "GET /ui/{$}", s.showList)
	f.Handle(api, "GET /ui/{kind}", s.showRepository)
	f.Handle(api, "GET /ui/admin", s.showAdmin)
	f.Handle(api, "GET /ui/", func(http.ResponseWriter, *front.Request) error { return errNoPage })
	f.Handle(front.API{Name: api.Name}, "GET /ui/static/{file}", serveStatic)

	f.Handle(api, "GET /ui/sign-in", showSignIn)
	f.Handle(api, "POST /ui/sign-in", s.signIn)
	f.Handle(api, "POST /ui/sign-out", s.signedInForm(s.signOut))

	f.Handle(api, "GET /ui/account", s.showAccount)
	f.Handle(api, "POST /ui/password", s.signedInForm(s.changePassword))
	f.Handle(api, "POST /ui/tokens", s.signedInForm(s.createToken))
	f.Handle(api, "POST /ui/revoke", s.signedInForm(s.revokeToken))
}

var errNoPage = front.Errorf(http.StatusNotFound, "there is no such page; check the address")

// isBrowser goes by Accept. Java's HTTP client names HTML there too, whatever it wants.
func isBrowser(r *http.Request) bool {
	accept := r.Header.Get("Accept")
	wantsHTML := strings.Contains(accept, "text/html") && !strings.Contains(accept, "json")
	return wantsHTML && !strings.HasPrefix(r.UserAgent(), "Java/")
}

func varying(handler front.Handler) front.Handler {
	return func(w http.ResponseWriter, r *front.Request) error {
		w.Header().Set("Vary", "Accept")
		return handler(w, r)
	}
}
