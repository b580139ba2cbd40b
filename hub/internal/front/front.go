// Package front stands before every protocol: authentication, authorisation,
// rate and size limits, errors, logs, audit, metrics and traces. A handler runs
// only for a caller whose credentials were right or absent, and must itself ask
// Request.Authorize before it touches a repository.
package front

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"runtime/debug"
	"time"

	"go.opentelemetry.io/otel/trace"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/storage"
)

// Options configures a Front.
type Options struct {
	Store  *storage.Store
	Book   *access.Book
	Policy *access.Policy
	Log    *slog.Logger
	Audit  *Audit
	Tracer trace.Tracer
	// PublicURL is how clients reach the hub, without a final slash. It may be empty.
	PublicURL string
	// TrustedProxies may say who the client is and how it reached them.
	TrustedProxies []Proxy
	// Open lets a hub without accounts answer any Host name.
	Open bool
	// Rates is requests a minute by tier. 0 means no limit.
	Rates map[string]int
	// Stall is how long a request body may make no progress.
	Stall time.Duration
	// ReadOnly returns a refusal for a repository that takes no changes here. It may be nil.
	ReadOnly func(storage.Repo) error
}

// API describes one family of routes.
type API struct {
	// Name labels logs and metrics.
	Name string
	// Resource is the noun in the default error body, such as "artifact".
	Resource string
	// WriteError writes the protocol's own error body. It may be nil.
	WriteError func(http.ResponseWriter, *Request, *Error)
	// Challenge returns WWW-Authenticate for a 401. Nil or "" means Basic.
	Challenge func(*Request) string
	// Identify finds the caller by something other than the usual headers, such as
	// a cookie, or returns the zero account. It may be nil.
	Identify func(*Request) (access.Account, error)
	// LogsIn marks the routes where a caller gets new credentials. There, headers
	// with credentials that have ended count as absent.
	LogsIn bool
}

// Handler answers a request, or returns the error for the Front to answer with.
// The classes of package store and package storage get their statuses.
type Handler func(http.ResponseWriter, *Request) error

// Front is the hub's http.Handler.
type Front struct {
	options     Options
	mux         *http.ServeMux
	requests    counter[identity]
	guesses     guesses
	metrics     *metrics
	crossOrigin http.CrossOriginProtection
	// basePath is the path of the public URL.
	basePath string
}

// Own is the API of the hub's own routes.
var Own = API{Name: "hub", Resource: "hub"}

// New returns a Front with /metrics and /whoami.
func New(options Options) *Front {
	f := &Front{options: options, mux: http.NewServeMux(), metrics: newMetrics()}
	if public, err := url.Parse(options.PublicURL); err == nil && public.Host != "" {
		// A proxy may change the Host header, which a browser's Origin is otherwise held against.
		_ = f.crossOrigin.AddTrustedOrigin(public.Scheme + "://" + public.Host)
		f.basePath = public.EscapedPath()
	}

	f.Handle(Own, "/", f.noRoute)
	f.Handle(Own, "GET /metrics", f.metrics.serve)
	f.Handle(Own, "GET /whoami", whoami)
	return f
}

// Handle adds a route, with a pattern of http.ServeMux.
func (f *Front) Handle(api API, pattern string, handler Handler) {
	f.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { f.serve(api, handler, w, r) })
}

// Route is a handler with its API.
type Route struct {
	API     API
	Handler Handler
}

// HandleEither adds a route that has one meaning for some clients and another for the rest.
func (f *Front) HandleEither(pattern string, choose func(*http.Request) Route) {
	f.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		route := choose(r)
		f.serve(route.API, route.Handler, w, r)
	})
}

func (f *Front) ServeHTTP(w http.ResponseWriter, r *http.Request) { f.mux.ServeHTTP(w, r) }

func (f *Front) noRoute(w http.ResponseWriter, r *Request) error {
	for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete} {
		if _, pattern := f.mux.Handler(&http.Request{Method: method, URL: r.URL}); pattern != "/" {
			w.Header().Add("Allow", method)
		}
	}
	if w.Header().Get("Allow") != "" {
		return Errorf(http.StatusMethodNotAllowed, "%.200q does not take %.20s; see the Allow header", r.URL.Path, r.Method)
	}
	return Errorf(http.StatusNotFound, "this hub has nothing at %.200q; check the URL", r.URL.Path)
}

func whoami(w http.ResponseWriter, r *Request) error {
	if err := r.RequireLogin(); err != nil {
		return err
	}

	var limits *access.Limits
	if via := r.Caller.Via; via.ReadOnly || len(via.Scopes) > 0 {
		limits = &via.Limits
	}

	return WriteJSON(w, http.StatusOK, struct {
		Name   string         `json:"name"`
		Roles  []access.Grant `json:"roles"`
		Limits *access.Limits `json:"limits,omitempty"`
	}{r.Caller.Name, append([]access.Grant{}, r.Caller.Roles...), limits})
}

var requestID = regexp.MustCompile(`^[A-Za-z0-9._-]{1,64}$`)

func (f *Front) serve(api API, handler Handler, inner http.ResponseWriter, plain *http.Request) {
	start := time.Now()
	w := &response{ResponseWriter: inner}
	plain, endSpan := f.startSpan(plain)
	r := f.newRequest(api, inner, plain)

	header := w.Header()
	header.Set("X-Request-Id", r.ID)
	header.Set("X-Content-Type-Options", "nosniff")
	// Uploaded files come back from the hub's origin, so a browser must not run them.
	header.Set("Content-Security-Policy", "sandbox")
	header.Set("Cache-Control", Revalidate)

	err := f.run(handler, w, r)
	cut := err != nil && w.status != 0
	if err != nil && !cut {
		r.refuse(w, r.explain(err))
	}
	w.status = cmp.Or(w.status, http.StatusOK)
	endSpan(r, w.status)
	f.record(w, r, time.Since(start), err)
	if cut {
		// Part of an answer is out, and the client must not take it for the whole.
		panic(http.ErrAbortHandler)
	}
}

func (f *Front) newRequest(api API, w http.ResponseWriter, plain *http.Request) *Request {
	r := &Request{Request: plain, front: f, api: api, client: clientOf(plain, f.options.TrustedProxies)}

	r.ID = cmp.Or(plain.Header.Get("X-Request-Id"), plain.Header.Get("X-Correlation-Id"))
	if !requestID.MatchString(r.ID) {
		r.ID = rand.Text()[:16]
	}

	// net/http looks at its own copy's Body to decide whether the connection can go on.
	r.body = &body{
		inner:   plain.Body,
		control: http.NewResponseController(w),
		stall:   f.options.Stall,
		ended:   plain.Body == http.NoBody,
	}
	r.Body = r.body
	return r
}

func (f *Front) run(handler Handler, w *response, r *Request) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	if f.isFromAnotherSite(r) {
		return Errorf(http.StatusForbidden, "web pages of other sites may not change the hub")
	}
	loginErr := f.authenticate(w, r)
	if err := f.limit(w, r); err != nil {
		return err
	}
	if loginErr != nil {
		return loginErr
	}

	// The history of tags, immutable tags and quotas go by this. A read is spared the copy.
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		ctx, end := f.options.Store.ForClient(r.Context(), r.Caller.Name)
		defer end()
		r.Request = r.WithContext(ctx)
	}
	return handler(w, r)
}

// isFromAnotherSite allows for a proxy that changes Host. Over plain HTTP a browser
// sends only Origin, which then names the host that the proxy reports.
func (f *Front) isFromAnotherSite(r *Request) bool {
	return f.crossOrigin.Check(r.Request) != nil && r.Header.Get("Origin") != r.client.scheme+"://"+r.client.host
}

func (r *Request) refuse(w http.ResponseWriter, e *Error) {
	header := w.Header()
	for _, name := range []string{"Etag", "Last-Modified", "Content-Length", "Content-Encoding"} {
		header.Del(name)
	}
	header.Set("Cache-Control", "no-store")
	if e.Status == http.StatusUnauthorized {
		var challenge string
		if r.api.Challenge != nil {
			challenge = r.api.Challenge(r)
		}
		header.Set("WWW-Authenticate", cmp.Or(challenge, `Basic realm="karapace-hub"`))
	}
	if !r.body.ended {
		// Nobody wants the rest of the body, but a reset at once could overtake the answer.
		header.Set("Connection", "close")
		_ = r.body.control.SetReadDeadline(time.Now().Add(time.Second))
	}
	if r.api.WriteError != nil {
		r.api.WriteError(w, r, e)
	} else {
		WriteError(w, r, e)
	}
}
