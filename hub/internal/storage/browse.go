package storage

import (
	"context"
	"database/sql"
	"math"
	"strings"
	"time"
)

// RepoQuery selects a page of repositories.
type RepoQuery struct {
	// Contains is text that the name must have, in either letter case.
	Contains string
	// After leaves out the names up to and including this one.
	After string
	// Limit of 0 means no limit.
	Limit int
}

// RepoSummary is what a list shows of a repository.
type RepoSummary struct {
	Repo Repo
	Tags int
	// Updated is the time of the latest change to one of its entries.
	Updated time.Time
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

// Repositories lists a protocol's repositories by name. It reads the entries of only those that it returns.
func (r Reader) Repositories(ctx context.Context, protocol Protocol, query RepoQuery) ([]RepoSummary, error) {
	if !storable(query.Contains, query.After) {
		return nil, nil
	}
	if query.Limit <= 0 {
		query.Limit = math.MaxInt32
	}

	scan := func(rows *sql.Rows) (RepoSummary, error) {
		summary := RepoSummary{Repo: Repo{Protocol: protocol}}
		var updated int64
		err := rows.Scan(&summary.Repo.Name, &summary.Tags, &updated)
		summary.Updated = time.UnixMicro(updated)
		return summary, err
	}

	pattern := "%" + likeEscaper.Replace(strings.ToLower(query.Contains)) + "%"
	return collect(ctx, r.q, scan, `SELECT repository, COUNT(CASE WHEN life = $2 THEN 1 END), MAX(updated)
		FROM entries WHERE protocol = $1 AND repository > $3 AND LOWER(repository) LIKE $4 ESCAPE '\'
		GROUP BY repository ORDER BY repository LIMIT $5`, protocol, int(Tag), query.After, pattern, query.Limit)
}

// ReposWithBlobsOf returns the repositories of a protocol that point at a blob of at least some size.
func (r Reader) ReposWithBlobsOf(ctx context.Context, protocol Protocol, size int64) ([]Repo, error) {
	return collect(ctx, r.q, scanRepo, `SELECT DISTINCT protocol, repository FROM links
		WHERE protocol = $1 AND digest IN (SELECT digest FROM blobs WHERE size >= $2) ORDER BY repository`,
		protocol, size)
}
