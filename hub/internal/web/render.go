package web

import (
	"bytes"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"sync"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/version"
)

//go:embed templates static
var files embed.FS

// contentPolicy allows the hub's own style sheet, script and icon, and nothing inline.
const contentPolicy = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// frame is what the layout around every page shows.
type frame struct {
	Title string
	// Base starts every link, and Host is the hub's name.
	Base, Host string
	Version    string
	Query      string

	// User is empty for a visitor who is not logged in, and FormToken unless that was with the form.
	User, FormToken string
	// Here is where signing in leads back to.
	Here                                string
	HasAccounts, MayMonitor, MayNotRead bool
}

// view is a template whose own part is given a T.
type view[T any] struct {
	parse func() (*template.Template, error)
}

// newView parses on first use, so a hub that no browser visits spends no memory on it.
func newView[T any](name string) view[T] {
	return view[T]{sync.OnceValues(func() (*template.Template, error) {
		return template.New("layout.html").Funcs(formatters).
			ParseFS(files, "templates/layout.html", "templates/parts.html", "templates/"+name+".html")
	})}
}

func (v view[T]) render(w http.ResponseWriter, r *front.Request, status int, title string, content T) error {
	page, err := v.parse()
	if err != nil {
		return err
	}

	var html bytes.Buffer
	err = page.Execute(&html, struct {
		frame
		Page T
	}{frameOf(r, title), content})
	if err != nil {
		return err
	}

	header := w.Header()
	header.Set("Content-Type", "text/html; charset=utf-8")
	header.Set("Content-Length", strconv.Itoa(html.Len()))
	header.Set("Content-Security-Policy", contentPolicy)
	header.Set("Referrer-Policy", "same-origin")
	// After signing out, the Back button must show nothing.
	header.Set("Cache-Control", "no-store")

	w.WriteHeader(status)
	_, _ = w.Write(html.Bytes())
	return nil
}

func frameOf(r *front.Request, title string) frame {
	return frame{
		Title:       title,
		Base:        r.BasePath(),
		Host:        hostOf(r),
		Version:     version.String(),
		Query:       r.URL.Query().Get("q"),
		User:        r.Caller.Name,
		FormToken:   formTokenOf(r),
		Here:        returnPath(r.URL.RequestURI()),
		HasAccounts: !r.Unguarded(),
		MayMonitor:  r.May(access.Monitor, storage.Repo{}),
		MayNotRead:  r.Stranger(),
	}
}

func hostOf(r *front.Request) string {
	base, err := url.Parse(r.BaseURL())
	if err != nil {
		return r.Host
	}
	return base.Host
}

var errorView = newView[*front.Error]("error")

// writeError shows a refusal as a page: for want of a login, the one to sign in on.
func writeError(w http.ResponseWriter, r *front.Request, e *front.Error) {
	var err error
	if e.Status == http.StatusUnauthorized {
		form := signInForm{Next: returnPath(r.URL.RequestURI())}
		err = signInView.render(w, r, e.Status, "Sign in", form)
	} else {
		err = errorView.render(w, r, e.Status, http.StatusText(e.Status), e)
	}

	if err != nil {
		front.WriteError(w, r, e)
	}
}

// redirect leads to a path below the hub's URL.
func redirect(w http.ResponseWriter, r *front.Request, path string) error {
	w.Header().Set("Location", r.BasePath()+path)
	w.WriteHeader(http.StatusSeeOther)
	return nil
}

var staticTypes = map[string]string{
	".css": "text/css; charset=utf-8",
	".js":  "text/javascript; charset=utf-8",
	".svg": "image/svg+xml",
}

func serveStatic(w http.ResponseWriter, r *front.Request) error {
	name := r.PathValue("file")

	data, err := fs.ReadFile(files, "static/"+name)
	if err != nil {
		return errNoPage
	}
	return front.ServeBytes(w, r, staticTypes[path.Ext(name)], time.Time{}, data)
}
