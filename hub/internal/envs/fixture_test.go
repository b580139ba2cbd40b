package envs_test

import (
	"log/slog"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs"
	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/envs/replica"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/packing"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// hub is the environment routes behind the real front, in this process. Its embedded Client is anonymous.
type hub struct {
	hubtest.Client
	t      *testing.T
	dir    string
	store  *storage.Store
	book   *access.Book
	packer packing.Runs
}

var quiet = slog.New(slog.DiscardHandler)

// start serves a new data directory with no grace period.
func start(t *testing.T, options storage.Options) hub {
	t.Helper()
	t.Parallel()

	files := hubtest.New(t, "")
	options.Dir, options.MaxBlob = files.Data, 8<<20

	data, err := storage.Open(t.Context(), options)
	rig.Check(t, err)
	t.Cleanup(func() { rig.Check(t, data.Close()) })

	h := hub{t: t, dir: files.Data, store: data, book: access.NewBook(data)}
	cache, err := streams.Open(h.path("cache"), 1<<30)
	rig.Check(t, err)
	t.Cleanup(cache.Close)

	policy, err := access.LoadPolicy(nil, nil)
	rig.Check(t, err)
	audit, err := front.OpenAudit(h.path("audit.log"), false, quiet)
	rig.Check(t, err)
	t.Cleanup(func() { _ = audit.Close() })

	routes := front.New(front.Options{
		Store: data, Book: h.book, Policy: policy, Log: quiet, Audit: audit, Stall: time.Minute,
	})
	encoded := deltas.New(data, cache, 1)
	h.packer = packing.Runs{Store: data, Log: quiet, Streams: encoded, StreamsDir: h.path("cache")}
	envs.New(data, encoded, replica.New(data, upstream.Origins{}, encoded)).Mount(routes)

	listener := httptest.NewServer(routes)
	t.Cleanup(listener.Close)
	h.Client = files.At(listener.URL)
	return h
}

func (h hub) path(names ...string) string { return filepath.Join(h.dir, filepath.Join(names...)) }

// user creates an account with one role, and returns a client that logs in as it.
func (h hub) user(name, role string) hubtest.Client {
	h.t.Helper()

	var grant access.Grant
	rig.Check(h.t, grant.UnmarshalText([]byte(role)))

	client := h.Client
	client.Name, client.Password = name, "a password of "+name
	_, err := h.book.Create(h.t.Context(), access.Account{Name: name, Roles: []access.Grant{grant}}, client.Password)
	rig.Check(h.t, err)
	return client
}

// gc does what the command does: it collects, and then packs.
func (h hub) gc() {
	h.t.Helper()

	_, err := h.store.Collect(h.t.Context(), nil, false)
	rig.Check(h.t, err)
	_, err = h.packer.Pack(h.t.Context())
	rig.Check(h.t, err)
}

func (h hub) expectSound() {
	h.t.Helper()

	report, err := h.store.Verify(h.t.Context(), false)
	rig.Check(h.t, err)
	missing, err := envs.MissingParts(h.t.Context(), h.store)
	rig.Check(h.t, err)

	if len(report.Damaged)+len(missing) > 0 {
		h.t.Fatalf("damaged: %+v; missing: %+v", report.Damaged, missing)
	}
}

func environment(text string) hubtest.Environment { return hubtest.NewEnvironment([]byte(text)) }

// originals returns an environment as the original makes them, with an id that says nothing.
func originals(id, text string) hubtest.Environment {
	e := environment(text)
	e.Manifest.IDScheme = ""
	e.Metadata.ID, e.Metadata.ManifestHash = store.EnvID(store.Sum([]byte(id))), store.Sum(e.Manifest.Encode())
	return e
}

func tagValue(t *testing.T, c hubtest.Client, ref string) wire.Entry {
	t.Helper()
	return hubtest.Decode[wire.Entry](t, c.Get("/tags/"+ref).Expect(200).Body)
}

// setThroughRegistry sets a tag as clients of protocol version 1 do. They keep only the keys that they know.
func setThroughRegistry(t *testing.T, c hubtest.Client, ref string, e hubtest.Environment) hubtest.Response {
	t.Helper()
	return c.Do("PUT", "/registry", rewritten(t, c.Get("/registry"), ref, e))
}

func rewritten(t *testing.T, read hubtest.Response, ref string, e hubtest.Environment) []byte {
	t.Helper()

	registry := wire.Registry{Entries: map[string]wire.Entry{}}
	if read.Status != 404 {
		registry = hubtest.Decode[wire.Registry](t, read.Expect(200).Body)
	}

	for key, value := range registry.Entries {
		value.Signature = ""
		registry.Entries[key] = value
	}
	registry.Entries[ref] = e.Entry()
	return registry.Encode()
}
