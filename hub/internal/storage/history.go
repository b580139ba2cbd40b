package storage

import (
	"context"
	"database/sql"
	"errors"
	"math"
	"time"

	"karapace.org/karapace/store"
)

const (
	// maxTagEvents is how many changes are kept for one tag.
	maxTagEvents = 1000
	// deletedTagMemory is how long GC keeps the history of a tag that was deleted.
	deletedTagMemory = 365 * 24 * time.Hour
)

// TagEvent is one change of what a tag points at.
type TagEvent struct {
	Repo Repo
	Tag  string
	At   time.Time
	// Actor is an account or a description such as "retention rule". It is empty if nobody is known.
	Actor string
	// From and To name entries. From is empty for a new tag, and To for a deleted one.
	From, To string
	// Document is that of the tag's entry after the change.
	Document []byte
}

const (
	selectEvents = `SELECT protocol, repository, tag, happened, actor, previous, target, document FROM tag_events`
	whereTag     = ` WHERE protocol = $1 AND repository = $2 AND tag = $3`
)

func scanEvent(rows *sql.Rows) (e TagEvent, err error) {
	var at int64
	err = rows.Scan(&e.Repo.Protocol, &e.Repo.Name, &e.Tag, &at, &e.Actor, &e.From, &e.To, &e.Document)
	e.At = time.UnixMicro(at)
	return e, err
}

// TagHistory returns the latest changes to a tag, newest first. The empty tag stands for all of the repository's.
func (r Reader) TagHistory(ctx context.Context, repo Repo, tag string, limit int) ([]TagEvent, error) {
	if !storable(repo.Name, tag) {
		return nil, nil
	}
	if limit <= 0 {
		limit = math.MaxInt32
	}

	if tag != "" {
		return collect(ctx, r.q, scanEvent, selectEvents+whereTag+` ORDER BY happened DESC LIMIT $4`,
			repo.Protocol, repo.Name, tag, limit)
	}

	// The sum keeps SQLite from walking all repositories' events in order of time.
	return collect(ctx, r.q, scanEvent,
		selectEvents+` WHERE protocol = $1 AND repository = $2 ORDER BY happened + 0 DESC, tag LIMIT $3`,
		repo.Protocol, repo.Name, limit)
}

// RecentTagEvents returns the latest changes in the repositories that include accepts,
// newest first and without their documents.
func (r Reader) RecentTagEvents(
	ctx context.Context, protocol Protocol, include func(Repo) bool, limit int,
) ([]TagEvent, error) {
	rows, err := r.q.QueryContext(ctx, `SELECT protocol, repository, tag, happened, actor, previous, target, NULL
		FROM tag_events WHERE protocol = $1 ORDER BY happened DESC`, protocol)
	if err != nil {
		return nil, classify(err)
	}
	defer rows.Close()

	var events []TagEvent
	for len(events) < limit && rows.Next() {
		event, err := scanEvent(rows)
		if err != nil {
			return nil, err
		}
		if include(event.Repo) {
			events = append(events, event)
		}
	}
	return events, classify(rows.Err())
}

// NoteTag is for a protocol whose tags are not entries. It refuses to move an
// immutable tag, and adds the move to the history. An empty from or to means absent.
func (t *Tx) NoteTag(ctx context.Context, repo Repo, tag, from, to string) error {
	if !storable(repo.Name, tag, from, to) {
		return store.Errorf(store.ErrInvalid, "the tag %.80q cannot be stored: a name is UTF-8 text", tag)
	}
	return t.recordMove(ctx, TagEvent{Repo: repo, Tag: tag, From: from, To: to})
}

// noteTagEntry comes before a tag's entry is written.
func (t *Tx) noteTagEntry(ctx context.Context, repo Repo, tag Entry) error {
	old, err := t.Get(ctx, repo, tag.Name)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}

	return t.recordMove(ctx, TagEvent{
		Repo: repo, Tag: tag.TagName(), From: old.Target(), To: tag.Target(), Document: tag.Document,
	})
}

func (t *Tx) recordMove(ctx context.Context, e TagEvent) error {
	if e.From == e.To {
		return nil
	}
	if err := t.store.CheckTagMove(ctx, e.Repo, e.Tag, e.From, e.To); err != nil {
		return err
	}

	// Hubs' clocks differ, and a tag's events have to stay in their order.
	latest, err := first[int64](ctx, t.tx, `SELECT COALESCE(MAX(happened), 0) FROM tag_events`+whereTag,
		e.Repo.Protocol, e.Repo.Name, e.Tag)
	if err != nil {
		return err
	}
	at := max(time.Now().UnixMicro(), latest+1)

	// No quota refuses a deletion. There is at most one for each event that a quota let pass.
	who, size := actorOf(ctx).name, recordSize(len(e.Document)+len(e.From)+len(e.To), e.Repo.Name, e.Tag)
	if e.To != "" {
		t.noteRecord(e.Repo, who, size)
	}

	_, err = t.tx.ExecContext(ctx, `INSERT INTO tag_events VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)`,
		e.Repo.Protocol, e.Repo.Name, e.Tag, at, who, e.From, e.To, e.Document, size)
	if err != nil {
		return err
	}

	_, err = t.tx.ExecContext(ctx, `DELETE FROM tag_events`+whereTag+` AND happened <=
		(SELECT happened FROM tag_events`+whereTag+` ORDER BY happened DESC LIMIT 1 OFFSET $4)`,
		e.Repo.Protocol, e.Repo.Name, e.Tag, maxTagEvents)
	return err
}

// forgetDeletedTags drops the events that led up to a deletion long ago.
func (s *Store) forgetDeletedTags(ctx context.Context, now time.Time) error {
	const longDeleted = `tag_events AS deletion WHERE deletion.target = '' AND deletion.happened < $1`
	cutoff := now.Add(-deletedTagMemory).UnixMicro()

	// Looking first spares the write, which a full disk may refuse.
	found, err := exists(ctx, s.index, longDeleted, cutoff)
	if err != nil || !found {
		return err
	}

	_, err = s.index.exec(ctx, `DELETE FROM tag_events WHERE EXISTS (SELECT 1 FROM `+longDeleted+`
		AND deletion.protocol = tag_events.protocol AND deletion.repository = tag_events.repository
		AND deletion.tag = tag_events.tag AND deletion.happened >= tag_events.happened)`, cutoff)
	return err
}
