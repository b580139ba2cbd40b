// Package npm is the hub's npm registry, under /npm. A version's tarball never
// changes, even after it was unpublished; each change to a package is one
// transaction; and a name that was ever published here is never asked of the
// upstream.
package npm

import (
	"net/http"
	"regexp"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// Protocol names npm's repositories in roles and policies.
const Protocol storage.Protocol = "npm"

// Server answers under /npm.
type Server struct {
	Store  *storage.Store
	Book   *access.Book
	Mirror *mirror.Mirror
}

var api = front.API{Name: "npm", Resource: "package", WriteError: writeError}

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
	f.Handle(api, "GET /npm/-/user/{user}", describeUser)
	f.Handle(api, "PUT /npm/-/user/{user}", askForCredentials)
	f.Handle(api, "PUT /npm/-/user/{user}/-rev/{revision}", s.login)
	f.Handle(api, "DELETE "+logoutPath+"{token}", s.logout)
	f.Handle(api, "POST /npm/{path...}", func(_ http.ResponseWriter, r *front.Request) error { return unsupported(r) })
}

func unsupported(r *front.Request) error {
	return front.Errorf(http.StatusNotFound, "this registry does not offer %s %.200q; it has no audits, owners, teams or web login", r.Method, r.URL.Path)
}

// isNpm recognises npm, and Yarn, pnpm and Bun, which name it too.
func isNpm(r *front.Request) bool { return strings.Contains(r.UserAgent(), "npm/") }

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

// name is a package's name, with its scope.
type name string

// Capitals are for old packages, which have them.
var namePattern = regexp.MustCompile(`^(@[A-Za-z0-9_~-][A-Za-z0-9._~-]*/[A-Za-z0-9_~-]|[A-Za-z0-9~-])[A-Za-z0-9._~-]*$`)

const maxName = 214

// splitPath takes the package's name off a decoded path, where @s%2fp is @s/p.
func splitPath(path string) (name, []string, error) {
	parts := strings.Split(strings.TrimSuffix(path, "/"), "/")
	length := 1
	if strings.HasPrefix(path, "@") && len(parts) > 1 {
		length = 2
	}
	text := strings.Join(parts[:length], "/")
	if len(text) > maxName || text == "-" || !namePattern.MatchString(text) {
		return "", nil, store.Errorf(store.ErrInvalid, "%.100q is not a package name: write NAME or @SCOPE/NAME, in at most %d letters, digits, '.', '_' and '-'", text, maxName)
	}
	return name(text), parts[length:], nil
}

func (n name) repo() storage.Repo { return storage.Repo{Protocol: Protocol, Name: string(n)} }

func (n name) bare() string { return string(n[strings.IndexByte(string(n), '/')+1:]) }

// tarballPath starts below /npm.
func (n name) tarballPath(v version) string {
	return "/" + string(n) + "/-/" + n.bare() + "-" + string(v) + ".tgz"
}

// versionIn reads a tarball's file name, which npm writes with or without the scope.
func (n name) versionIn(file []string) (version, bool) {
	text := strings.Join(file, "/")
	rest, ok := strings.CutPrefix(text, n.bare()+"-")
	if !ok {
		rest, ok = strings.CutPrefix(text, string(n)+"-")
	}
	rest, isTarball := strings.CutSuffix(rest, ".tgz")
	return version(rest), ok && isTarball && looseVersion.MatchString(rest)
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
