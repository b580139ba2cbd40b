package storage

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"karapace.org/karapace/store"
)

// Protocol is a name space of repositories, such as "oci". Policies see it too.
type Protocol string

// Repo is a repository: the unit of authorisation and of transactions. It
// exists while it has entries.
type Repo struct {
	Protocol Protocol
	Name     string
}

func (r Repo) String() string { return string(r.Protocol) + ":" + r.Name }

// Life tells GC how long an entry stays. The numbers are stored.
type Life int

// Whatever its Life, an entry stays while a live entry needs it, while its
// subject is live, and for the grace period after it was written or touched.
const (
	// Kept stays until it is deleted.
	Kept Life = iota
	// Tag needs one entry, and stays until it is deleted or a retention rule takes it.
	Tag
	// Version stays until it is deleted or a rule for untagged versions takes it.
	Version
	// Part has no life of its own.
	Part
)

// Entry is a named record in a repository.
type Entry struct {
	Name string
	Life Life
	// Document is the protocol's own small record; see Encode and Decode.
	Document []byte
	// Blobs is the content that the entry keeps from GC, in the order given.
	Blobs []Blob
	// Needs names entries of the same repository that live while this one does.
	Needs []string
	// Subject names an entry of the same repository that this one is attached to.
	Subject string

	// The store sets the rest. Pulled is zero before the first pull.
	Repo                     Repo
	Updated, Touched, Pulled time.Time
}

// PulledAt returns the time of the last pull in Unix seconds, or nil.
func (e Entry) PulledAt() *int64 {
	if e.Pulled.IsZero() {
		return nil
	}
	return new(e.Pulled.Unix())
}

// Encode returns a value as an entry's document.
func Encode[T any](value T) []byte {
	document, err := json.Marshal(value)
	if err != nil {
		panic(err) // Documents are structs of plain data.
	}
	return document
}

// Decode returns an entry's document as a T.
func Decode[T any](entry Entry) (T, error) {
	var value T
	if err := json.Unmarshal(entry.Document, &value); err != nil {
		return value, fmt.Errorf("the index's record %s of %s is damaged; restore the index from a backup: %w", entry.Name, entry.Repo, err)
	}
	return value, nil
}

// MaxName is the limit on the name of a repository or an entry, in bytes.
const MaxName = 1024

// storable reports whether both databases take these as keys.
func storable(names ...string) bool {
	for _, name := range names {
		if len(name) > MaxName || !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
			return false
		}
	}
	return true
}

// Reader looks entries up, in a Store or inside a transaction.
type Reader struct{ q querier }

const selectEntries = `SELECT protocol, repository, name, life, document, blobs, needs, subject, updated, touched, pulled FROM entries `

func scanEntry(rows *sql.Rows) (Entry, error) {
	var e Entry
	var blobs, needs []byte
	var updated, touched, pulled int64
	err := rows.Scan(&e.Repo.Protocol, &e.Repo.Name, &e.Name, &e.Life, &e.Document, &blobs, &needs, &e.Subject, &updated, &touched, &pulled)
	if err != nil {
		return e, err
	}
	e.Updated, e.Touched = time.UnixMicro(updated), time.UnixMicro(touched)
	if pulled != 0 {
		e.Pulled = time.UnixMicro(pulled)
	}
	if err := errors.Join(json.Unmarshal(blobs, &e.Blobs), json.Unmarshal(needs, &e.Needs)); err != nil {
		return e, store.Errorf(store.ErrIntegrity, "the index's record %s of %s is damaged; restore the index from a backup: %v", e.Name, e.Repo, err)
	}
	return e, nil
}

// Get returns one entry, or store.ErrNotFound.
func (r Reader) Get(ctx context.Context, repo Repo, name string) (Entry, error) {
	if storable(repo.Name, name) {
		found, err := collect(ctx, r.q, scanEntry, selectEntries+`WHERE protocol = $1 AND repository = $2 AND name = $3`, repo.Protocol, repo.Name, name)
		if err != nil {
			return Entry{}, err
		}
		if len(found) > 0 {
			return found[0], nil
		}
	}
	return Entry{}, store.Errorf(store.ErrNotFound, "%.200q has no %.200q", repo.Name, name)
}

// Range selects names in byte order. The zero value selects all.
type Range struct {
	Prefix string
	// After leaves out the names up to and including this one.
	After string
	// Limit of 0 means no limit.
	Limit int
}

func (r Range) bounds() (from, after, below string, limit int64) {
	limit = int64(r.Limit)
	if limit <= 0 {
		limit = math.MaxInt64
	}
	return r.Prefix, r.After, r.Prefix + string(utf8.MaxRune), limit
}

// List returns entries of one repository, sorted by name.
func (r Reader) List(ctx context.Context, repo Repo, names Range) ([]Entry, error) {
	if !storable(repo.Name, names.Prefix, names.After) {
		return nil, nil
	}
	from, after, below, limit := names.bounds()
	return collect(ctx, r.q, scanEntry,
		selectEntries+`WHERE protocol = $1 AND repository = $2 AND name >= $3 AND name > $4 AND name < $5 ORDER BY name LIMIT $6`,
		repo.Protocol, repo.Name, from, after, below, limit)
}

// Across returns the entries of every repository of a protocol whose name has a
// prefix, sorted by name and then by repository.
func (r Reader) Across(ctx context.Context, protocol Protocol, prefix string) ([]Entry, error) {
	if !storable(prefix) {
		return nil, nil
	}
	from, _, below, _ := Range{Prefix: prefix}.bounds()
	return collect(ctx, r.q, scanEntry, selectEntries+`WHERE protocol = $1 AND name >= $2 AND name < $3 ORDER BY name, repository`, protocol, from, below)
}

// TagsOf returns the tags that lead to an entry.
func (r Reader) TagsOf(ctx context.Context, repo Repo, name string) ([]Entry, error) {
	from, _, below, _ := Range{Prefix: TagPrefix}.bounds()
	return collect(ctx, r.q, scanEntry, selectEntries+`WHERE protocol = $1 AND repository = $2 AND name >= $3 AND name < $4 AND needs = $5 ORDER BY name`,
		repo.Protocol, repo.Name, from, below, string(Encode([]string{name})))
}

// Attached returns the entries with a subject, sorted by name.
func (r Reader) Attached(ctx context.Context, repo Repo, subject string) ([]Entry, error) {
	return collect(ctx, r.q, scanEntry,
		selectEntries+`WHERE protocol = $1 AND repository = $2 AND subject = $3 AND subject <> '' ORDER BY name`, repo.Protocol, repo.Name, subject)
}

// Repos returns a protocol's repositories, sorted by name.
func (r Reader) Repos(ctx context.Context, protocol Protocol, names Range) ([]Repo, error) {
	if !storable(names.Prefix, names.After) {
		return nil, nil
	}
	from, after, below, limit := names.bounds()
	return collect(ctx, r.q, scanRepo,
		`SELECT DISTINCT protocol, repository FROM entries WHERE protocol = $1 AND repository >= $2 AND repository > $3 AND repository < $4 ORDER BY repository LIMIT $5`,
		protocol, from, after, below, limit)
}

func scanRepo(rows *sql.Rows) (repo Repo, err error) {
	err = rows.Scan(&repo.Protocol, &repo.Name)
	return repo, err
}
