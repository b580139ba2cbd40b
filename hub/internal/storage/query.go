package storage

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"math"
	"time"
	"unicode/utf8"

	"karapace.org/karapace/store"
)

// Reader looks entries up, in a Store or inside a transaction.
type Reader struct{ q querier }

const (
	selectEntries = `SELECT protocol, repository, name, life, document, blobs, needs, subject,
		updated, touched, pulled FROM entries `
	whereEntry = ` WHERE protocol = $1 AND repository = $2 AND name = $3`
)

func scanEntry(rows *sql.Rows) (Entry, error) {
	var e Entry
	var blobs, needs []byte
	var updated, touched, pulled int64
	err := rows.Scan(&e.Repo.Protocol, &e.Repo.Name, &e.Name, &e.Life, &e.Document, &blobs, &needs, &e.Subject,
		&updated, &touched, &pulled)
	if err != nil {
		return e, err
	}
	e.Updated, e.Touched = time.UnixMicro(updated), time.UnixMicro(touched)
	if pulled != 0 {
		e.Pulled = time.UnixMicro(pulled)
	}
	if err := errors.Join(json.Unmarshal(blobs, &e.Blobs), json.Unmarshal(needs, &e.Needs)); err != nil {
		return e, store.Errorf(store.ErrIntegrity,
			"the index's record %s of %s is damaged; restore the index from a backup: %v", e.Name, e.Repo, err)
	}
	return e, nil
}

// Get returns one entry, or store.ErrNotFound.
func (r Reader) Get(ctx context.Context, repo Repo, name string) (Entry, error) {
	if storable(repo.Name, name) {
		found, err := collect(ctx, r.q, scanEntry, selectEntries+whereEntry, repo.Protocol, repo.Name, name)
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
		selectEntries+`WHERE protocol = $1 AND repository = $2 AND name >= $3 AND name > $4 AND name < $5
		ORDER BY name LIMIT $6`,
		repo.Protocol, repo.Name, from, after, below, limit)
}

// Across returns the entries of every repository of a protocol whose name has a
// prefix, sorted by name and then by repository.
func (r Reader) Across(ctx context.Context, protocol Protocol, prefix string) ([]Entry, error) {
	if !storable(prefix) {
		return nil, nil
	}
	from, _, below, _ := Range{Prefix: prefix}.bounds()
	return collect(ctx, r.q, scanEntry,
		selectEntries+`WHERE protocol = $1 AND name >= $2 AND name < $3 ORDER BY name, repository`,
		protocol, from, below)
}

// TagsOf returns the tags that lead to an entry.
func (r Reader) TagsOf(ctx context.Context, repo Repo, name string) ([]Entry, error) {
	from, _, below, _ := Range{Prefix: TagPrefix}.bounds()
	return collect(ctx, r.q, scanEntry,
		selectEntries+`WHERE protocol = $1 AND repository = $2 AND name >= $3 AND name < $4 AND needs = $5
		ORDER BY name`,
		repo.Protocol, repo.Name, from, below, string(Encode([]string{name})))
}

// allRepos returns every repository that has an entry, sorted.
func (r Reader) allRepos(ctx context.Context) ([]Repo, error) {
	return collect(ctx, r.q, scanRepo,
		`SELECT DISTINCT protocol, repository FROM entries ORDER BY protocol, repository`)
}

func scanRepo(rows *sql.Rows) (repo Repo, err error) {
	err = rows.Scan(&repo.Protocol, &repo.Name)
	return repo, err
}

// Attached returns the entries with a subject, sorted by name.
func (r Reader) Attached(ctx context.Context, repo Repo, subject string) ([]Entry, error) {
	return collect(ctx, r.q, scanEntry,
		selectEntries+`WHERE protocol = $1 AND repository = $2 AND subject = $3 AND subject <> '' ORDER BY name`,
		repo.Protocol, repo.Name, subject)
}

// ReposWithBlobsOf returns the repositories of a protocol that point at a blob of at least some size.
func (r Reader) ReposWithBlobsOf(ctx context.Context, protocol Protocol, size int64) ([]Repo, error) {
	return collect(ctx, r.q, scanRepo, `SELECT DISTINCT protocol, repository FROM links
		WHERE protocol = $1 AND digest IN (SELECT digest FROM blobs WHERE size >= $2) ORDER BY repository`,
		protocol, size)
}
