// Package npm is the hub's npm registry, under /npm. A version's tarball never
// changes, even after it was unpublished; each change to a package is one
// transaction; and a name that was published here is not asked of the
// upstream until the operator gives it back.
package npm

import (
	"net/http"
	"regexp"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/storage"
)

// Protocol names npm's repositories in roles and policies.
const Protocol storage.Protocol = "npm"

// Server answers under /npm.
type Server struct {
	Store  *storage.Store
	Book   *access.Book
	Mirror *mirror.Mirror
}

var (
	api = front.API{Name: "npm", Resource: "package", WriteError: writeError}
	// npm login sends the token in .npmrc along, and people log in because that one has ended.
	loginAPI = front.API{Name: "npm", Resource: "package", WriteError: writeError, LogsIn: true}
)

// Mount adds the routes.
func (s *Server) Mount(f *front.Front) {
	f.Handle(api, "GET /npm/{path...}", onPackage(access.Read, s.get))
	f.Handle(api, "PUT /npm/{path...}", onPackage(access.Write, s.put))
	f.Handle(api, "DELETE /npm/{path...}", onPackage(access.Delete, s.unpublish))
	f.Handle(api, "GET /npm/-/package/{path...}", onPackage(access.Read, s.listTags))
	f.Handle(api, "PUT /npm/-/package/{path...}", onPackage(access.Write, s.changeTag))
	f.Handle(api, "DELETE /npm/-/package/{path...}", onPackage(access.Write, s.changeTag))
	f.Handle(api, "GET /npm/-/v1/search", s.search)
	f.Handle(api, "GET /npm/-/ping", func(w http.ResponseWriter, _ *front.Request) error { return done(w, http.StatusOK) })
	f.Handle(api, "GET /npm/-/whoami", whoami)
	f.Handle(loginAPI, "GET /npm/-/user/{user}", describeUser)
	f.Handle(loginAPI, "PUT /npm/-/user/{user}", s.loginWithBody)
	f.Handle(api, "PUT /npm/-/user/{user}/-rev/{revision}", s.login)
	f.Handle(api, "DELETE "+logoutPath+"{token}", s.logout)
	f.Handle(api, "POST /npm"+bulkAuditPath, s.audit)
	f.Handle(api, "POST /npm"+treeAuditPath, s.audit)
	f.Handle(api, "POST /npm"+treeAuditPath+"/quick", s.audit)
	f.Handle(api, "POST /npm/{path...}", func(_ http.ResponseWriter, r *front.Request) error { return unsupported(r) })
}

func unsupported(r *front.Request) error {
	return front.Errorf(http.StatusNotFound, "this registry does not offer %s %.200q; it has no owners, teams or web login", r.Method, r.URL.Path)
}

// packageManager matches the User-Agent of npm and its kin. Most of them name npm.
// Yarn from version 2 on, Corepack and tools built on Node.js name only their HTTP library.
var packageManager = regexp.MustCompile(
	`(?i)npm/|^(got|yarn|bun|deno|corepack|node|node-fetch|undici|make-fetch-happen|minipass-fetch)($|[ /])`)

func isNpm(r *front.Request) bool {
	return packageManager.MatchString(r.UserAgent()) || r.Header.Get("Npm-Command") != ""
}

// notify has npm and Yarn print a line for the user.
func notify(w http.ResponseWriter, text string) {
	if text != "" {
		w.Header().Set("Npm-Notice", text)
	}
}

// writeError gives npm the one string that it shows, and others the hub's usual body.
func writeError(w http.ResponseWriter, r *front.Request, e *front.Error) {
	hideToken(r)
	if !isNpm(r) {
		front.WriteError(w, r, e)
		return
	}
	_ = front.WriteJSON(w, e.Status, struct {
		Error string `json:"error"`
	}{e.Message})
}

func done(w http.ResponseWriter, status int) error {
	return front.WriteJSON(w, status, struct {
		OK bool `json:"ok"`
	}{true})
}

// packageHandler gets the parts of the path that follow the name.
type packageHandler func(w http.ResponseWriter, r *front.Request, n name, rest []string) error

func onPackage(action access.Action, handler packageHandler) front.Handler {
	return func(w http.ResponseWriter, r *front.Request) error {
		path := r.PathValue("path")
		if path == "" || strings.HasPrefix(path, "-/") {
			return unsupported(r)
		}
		n, rest, err := splitPath(path)
		if err != nil {
			return err
		}
		if err := r.Authorize(action, n.repo()); err != nil {
			return err
		}
		return handler(w, r, n, rest)
	}
}

// Claims is how a published package is kept from the upstream.
var Claims = mirror.Claims{
	Protocol:    Protocol,
	Marker:      summaryEntry,
	Versions:    versionPrefix,
	HowToDelete: "with npm unpublish NAME --force",
}
