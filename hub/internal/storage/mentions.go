package storage

import (
	"context"
	"database/sql"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Mention is a repository that a search has to look at.
type Mention struct {
	Repository string
	// Text is where the word may be, apart from the name. It is empty in a search for no word.
	Text []byte
}

func scanName(rows *sql.Rows) (m Mention, err error) {
	err = rows.Scan(&m.Repository)
	return m, err
}

func scanMention(rows *sql.Rows) (m Mention, err error) {
	err = rows.Scan(&m.Repository, &m.Text)
	return m, err
}

// TagsMentioning returns the repositories that have tags, each with its tags as the
// text. The database leaves out most of those whose name and tags lack the word.
func (s *Store) TagsMentioning(ctx context.Context, protocol Protocol, word string) ([]Mention, error) {
	// Written out, since an index for tags alone serves only a query that says so.
	const tags = ` FROM entries WHERE protocol = $1 AND life = 1`
	if word == "" {
		return collect(ctx, s.index, scanName, `SELECT DISTINCT repository`+tags, protocol)
	}

	const text = `STRING_AGG(SUBSTR(name, 5), ' ')`
	like := s.index.likeInAnyCase()
	return collect(ctx, s.index, scanMention,
		`SELECT repository, `+text+tags+` GROUP BY repository HAVING repository`+like+`$2 OR `+text+like+`$2`,
		protocol, patternFor(word))
}

// NewestTag returns the tag of a repository that was set last.
func (s *Store) NewestTag(ctx context.Context, repo Repo) (tag Entry, found bool, err error) {
	from, _, below, _ := Range{Prefix: TagPrefix}.bounds()
	tags, err := collect(ctx, s.index, scanEntry, selectEntries+
		`WHERE protocol = $1 AND repository = $2 AND name >= $3 AND name < $4 ORDER BY updated DESC, name LIMIT 1`,
		repo.Protocol, repo.Name, from, below)
	if len(tags) == 0 {
		return Entry{}, false, err
	}
	return tags[0], true, err
}

// DocumentsMentioning is TagsMentioning for the repositories that have an entry with a
// name, whose document is the text. It leaves out a document that holds unless.
func (s *Store) DocumentsMentioning(ctx context.Context, protocol Protocol, name, unless, word string) ([]Mention, error) {
	text := `CAST(document AS TEXT)`
	if s.index.postgres {
		text = `CONVERT_FROM(document, 'UTF8')`
	}

	from := ` FROM entries WHERE protocol = $1 AND name = $2 AND ` + text + ` NOT LIKE $3`
	excluded := "%" + unless + "%"
	if word == "" {
		return collect(ctx, s.index, scanName, `SELECT repository`+from, protocol, name, excluded)
	}

	like := s.index.likeInAnyCase()
	return collect(ctx, s.index, scanMention,
		`SELECT repository, document`+from+` AND (repository`+like+`$4 OR `+text+like+`$4)`,
		protocol, name, excluded, patternFor(word))
}

func (x *index) likeInAnyCase() string {
	if x.postgres {
		return " ILIKE "
	}
	return " LIKE "
}

// patternFor returns a pattern that matches at least wherever the word occurs. A
// character that JSON may escape, or whose case SQLite does not know, matches anything.
func patternFor(word string) string {
	literal := func(r rune) bool {
		if r < utf8.RuneSelf {
			return unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("-./@", r)
		}
		return unicode.IsLetter(r) && unicode.SimpleFold(r) == r
	}

	parts := strings.FieldsFunc(word, func(r rune) bool { return !literal(r) })
	return "%" + strings.Join(parts, "%") + "%"
}
