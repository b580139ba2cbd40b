// Package mirror keeps copies of what an upstream package repository serves.
// Copies live under a protocol of their own, so they never mix with what was
// published here. A copy is stored only after its protocol has checked it, and
// stays in use while the upstream is down.
package mirror

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// Config is an [npm.upstream] or [maven.upstream] section.
type Config struct {
	URL string `toml:"url"`
	// Without a Username, the password is sent as a Bearer token.
	Username     string `toml:"username"`
	PasswordFile string `toml:"password_file"`
	CA           string `toml:"ca"`
	// Refresh is how long a list of versions is used before the upstream is asked again.
	Refresh *units.Duration `toml:"refresh"`
	// Reserved names are never fetched, even before they are published here.
	Reserved []units.Pattern `toml:"reserved"`
}

// Host is what a Mirror needs of the hub.
type Host struct {
	Store *storage.Store
	Log   *slog.Logger
	Stall time.Duration
	// Resolve turns a path of the configuration into a usable one.
	Resolve func(string) string
}

// Mirror is one upstream. The nil Mirror covers no name.
type Mirror struct {
	Host
	origin   upstream.Origin
	token    string
	protocol storage.Protocol
	cache    storage.Protocol
	refresh  time.Duration
	reserved []units.Pattern
	flights  *upstream.Flights
}

// New checks a section, which may be nil.
func New(c *Config, protocol storage.Protocol, host Host) (*Mirror, error) {
	if c == nil {
		return nil, nil
	}
	m := &Mirror{
		Host: host, protocol: protocol, cache: protocol + "-cache", reserved: c.Reserved, flights: upstream.NewFlights(),
		refresh: cmp.Or(c.Refresh, &units.Duration{Duration: 5 * time.Minute}).Duration,
	}
	if err := m.connect(c); err != nil {
		return nil, store.Errorf(store.ErrInvalid, "[%s.upstream]: %w", protocol, err)
	}
	return m, nil
}

func (m *Mirror) connect(c *Config) error {
	clean, err := units.CleanURL(c.URL)
	if err != nil {
		return fmt.Errorf("url: %w", err)
	}
	address, _ := url.Parse(clean) // CleanURL has parsed it.
	connections, err := upstream.NewTransport(m.Resolve(c.CA), m.Stall)
	if err != nil {
		return err
	}
	client := &upstream.Client{Host: address.Host, URL: clean, Name: c.Username, Hub: true, Transport: connections}
	if c.PasswordFile != "" {
		text, err := textfile.Read(m.Resolve(c.PasswordFile))
		if err != nil {
			return err
		}
		if client.Password = strings.TrimSpace(string(text)); c.Username == "" {
			m.token = client.Password
		}
	} else if c.Username != "" {
		return errors.New("a username needs a password_file")
	}
	m.origin.Client = client
	return nil
}

// Covers reports whether a name that was not published here may be fetched.
func (m *Mirror) Covers(name string) bool {
	return m != nil && !slices.ContainsFunc(m.reserved, func(p units.Pattern) bool { return p.Match(name) })
}

// PathOf returns the path of a link that lies below the upstream's URL.
func (m *Mirror) PathOf(link string) (string, bool) {
	rest, ok := strings.CutPrefix(link, m.origin.URL+"/")
	return "/" + rest, ok && !strings.Contains(rest, "..")
}

// Copy is a stored answer of the upstream.
type Copy struct {
	Blobs []storage.Blob `json:"-"`
	// Facts is the protocol's own record.
	Facts   json.RawMessage `json:"facts,omitempty"`
	ETag    string          `json:"etag,omitempty"`
	Fetched time.Time       `json:"fetched"`
}

// Item is something that the upstream serves.
type Item struct {
	// Repo and Name say where the copy is stored.
	Repo, Name   string
	Path, Accept string
	// Changes is set for an item that can change upstream. Now refreshes it whatever its age.
	Changes, Now bool
	// Keep checks the content and stores it.
	Keep func(context.Context, io.Reader) (Copy, error)
}

// Stored returns an item's copy without asking the upstream, or store.ErrNotFound.
func (m *Mirror) Stored(ctx context.Context, item Item) (Copy, error) {
	entry, err := m.Store.Get(ctx, storage.Repo{Protocol: m.cache, Name: item.Repo}, item.Name)
	if err != nil {
		return Copy{}, err
	}
	if slices.ContainsFunc(entry.Blobs, func(b storage.Blob) bool { return !m.Store.Has(ctx, b) }) {
		return Copy{}, store.ErrNotFound
	}
	m.Store.NotePull(ctx, entry)
	stored, err := storage.Decode[Copy](entry)
	stored.Blobs = entry.Blobs
	return stored, err
}

// Get returns an item's copy, and fetches it first if it is missing or old.
func (m *Mirror) Get(ctx context.Context, item Item) (Copy, error) {
	old, err := m.Stored(ctx, item)
	have, wait := err == nil, ctx
	switch {
	case have && !item.Now && (!item.Changes || time.Since(old.Fetched) < m.refresh):
		return old, nil
	case have:
		var cancel context.CancelFunc
		wait, cancel = context.WithTimeout(ctx, upstream.Brief)
		defer cancel()
	case !errors.Is(err, store.ErrNotFound):
		return Copy{}, err
	}
	err = m.flights.Do(wait, item.Repo+" "+item.Name, func(ctx context.Context) error { return m.fetch(ctx, item, old) })
	switch {
	case err == nil:
		return m.Stored(ctx, item)
	case have:
		m.Log.Warn("serving an old copy", "protocol", m.cache, "repository", item.Repo, "error", err)
		return old, nil
	}
	return Copy{}, m.origin.Lacks(item.Path, err)
}

func (m *Mirror) request(path string) upstream.Request {
	request := upstream.Request{Path: path, Header: http.Header{}}
	if m.token != "" {
		request.Header.Set("Authorization", "Bearer "+m.token)
	}
	return request
}

// Read returns a small file of the upstream without keeping it, or nil if there is none.
func (m *Mirror) Read(ctx context.Context, path string, limit int64) ([]byte, error) {
	document, err := m.origin.Fetch(ctx, m.request(path), limit)
	if upstream.StatusOf(err) == http.StatusNotFound {
		return nil, nil
	}
	return document.Body, err
}

// Ask posts a JSON document to the upstream, and returns its answer without keeping it.
func (m *Mirror) Ask(ctx context.Context, path string, document []byte, limit int64) ([]byte, error) {
	request := m.request(path)
	request.Method, request.Body = http.MethodPost, document
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", "application/json")

	answer, err := m.origin.Fetch(ctx, request, limit)
	return answer.Body, err
}

func (m *Mirror) fetch(ctx context.Context, item Item, old Copy) error {
	if now, err := m.Stored(ctx, item); err == nil && now.Fetched.After(old.Fetched) {
		return nil
	}
	fresh, err := m.download(ctx, item, old)
	if err != nil {
		return err
	}
	fresh.Fetched = time.Now().UTC()
	return m.Store.Set(ctx, storage.Repo{Protocol: m.cache, Name: item.Repo},
		storage.Entry{Name: item.Name, Life: storage.Version, Document: storage.Encode(fresh), Blobs: fresh.Blobs})
}

func (m *Mirror) download(ctx context.Context, item Item, old Copy) (Copy, error) {
	request := m.request(item.Path)
	request.Header.Set("Accept", cmp.Or(item.Accept, "*/*"))
	if !item.Changes {
		body, _, err := m.origin.Download(ctx, request)
		if err != nil {
			return Copy{}, err
		}
		defer body.Close()
		return item.Keep(ctx, body)
	}
	// Only documents are asked for by type; an archive must come byte for byte.
	if item.Accept != "" {
		request.Header.Set("Accept-Encoding", "gzip")
	}
	if old.ETag != "" {
		request.Header.Set("If-None-Match", old.ETag)
	}
	response, err := m.origin.Do(ctx, request)
	if old.ETag != "" && upstream.StatusOf(err) == http.StatusNotModified {
		return old, nil
	}
	if err != nil {
		return Copy{}, err
	}
	defer response.Body.Close()
	var body io.Reader = response.Body
	if item.Accept != "" && response.Header.Get("Content-Encoding") == "gzip" {
		if body, err = gzip.NewReader(body); err != nil {
			return Copy{}, err
		}
	}
	fresh, err := item.Keep(ctx, body)
	fresh.ETag = response.Header.Get("Etag")
	return fresh, err
}
