package storage

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"karapace.org/karapace/store"
)

// migrations holds one step for each schema version. A released step never
// changes; a new version appends one. KEYTEXT is text that sorts by its bytes.
var migrations = []string{`
CREATE TABLE blobs (
	digest  KEYTEXT PRIMARY KEY,
	size    BIGINT NOT NULL,
	present INTEGER NOT NULL,
	touched BIGINT NOT NULL
);
CREATE TABLE entries (
	protocol   KEYTEXT NOT NULL,
	repository KEYTEXT NOT NULL,
	name       KEYTEXT NOT NULL,
	life       INTEGER NOT NULL,
	document   BYTES,
	blobs      TEXT NOT NULL,
	needs      TEXT NOT NULL,
	subject    KEYTEXT NOT NULL,
	updated    BIGINT NOT NULL,
	touched    BIGINT NOT NULL,
	pulled     BIGINT NOT NULL,
	PRIMARY KEY (protocol, repository, name)
);
CREATE INDEX entries_by_name ON entries (protocol, name);
CREATE INDEX entries_by_subject ON entries (protocol, repository, subject, name) WHERE subject <> '';
CREATE TABLE links (
	protocol   KEYTEXT NOT NULL,
	repository KEYTEXT NOT NULL,
	name       KEYTEXT NOT NULL,
	digest     KEYTEXT NOT NULL,
	PRIMARY KEY (protocol, repository, name, digest)
);
CREATE INDEX links_by_digest ON links (digest)`, `
ALTER TABLE links ADD COLUMN account KEYTEXT NOT NULL DEFAULT '';
UPDATE links SET account = SUBSTR(repository, 2) WHERE protocol = 'karapace' AND repository LIKE '@%';
CREATE INDEX links_by_account ON links (account, digest) WHERE account <> '';
CREATE INDEX entries_that_are_tags ON entries (protocol, repository, name, life) WHERE life = 1;
CREATE TABLE tag_events (
	protocol   KEYTEXT NOT NULL,
	repository KEYTEXT NOT NULL,
	tag        KEYTEXT NOT NULL,
	happened   BIGINT NOT NULL,
	actor      TEXT NOT NULL,
	previous   TEXT NOT NULL,
	target     TEXT NOT NULL,
	document   BYTES,
	PRIMARY KEY (protocol, repository, tag, happened)
);
CREATE INDEX tag_events_by_time ON tag_events (protocol, happened);
INSERT INTO tag_events
	SELECT protocol, repository, SUBSTR(name, 5), updated, '', '', SUBSTR(needs, 3, LENGTH(needs) - 4), document
	FROM entries WHERE life = 1;
CREATE TABLE packs (
	digest      KEYTEXT PRIMARY KEY,
	size        BIGINT NOT NULL,
	stream      KEYTEXT NOT NULL,
	stream_size BIGINT NOT NULL,
	base        KEYTEXT NOT NULL,
	base_size   BIGINT NOT NULL,
	state       INTEGER NOT NULL,
	uploaded    BIGINT NOT NULL,
	cached      BIGINT NOT NULL
);
CREATE INDEX packs_by_base ON packs (base);
CREATE TABLE poor_packs (
	digest KEYTEXT NOT NULL,
	base   KEYTEXT NOT NULL,
	PRIMARY KEY (digest, base)
);
CREATE TABLE holds (
	id      KEYTEXT PRIMARY KEY,
	expires BIGINT NOT NULL
);
CREATE TABLE settings (
	name  KEYTEXT PRIMARY KEY,
	value TEXT NOT NULL
)`, `
ALTER TABLE entries ADD COLUMN account KEYTEXT NOT NULL DEFAULT '';
ALTER TABLE entries ADD COLUMN size BIGINT NOT NULL DEFAULT 0;
UPDATE entries SET
	size = 128 + COALESCE(LENGTH(document), 0) + LENGTH(needs) + 4 * LENGTH(repository || name || subject || blobs),
	account = COALESCE((SELECT MAX(links.account) FROM links WHERE links.protocol = entries.protocol
		AND links.repository = entries.repository AND links.name = entries.name), '');
CREATE INDEX entries_by_account ON entries (account, protocol, repository, size);
ALTER TABLE tag_events ADD COLUMN size BIGINT NOT NULL DEFAULT 0;
UPDATE tag_events SET
	size = 128 + COALESCE(LENGTH(document), 0) + LENGTH(previous || target) + 4 * LENGTH(repository || tag);
CREATE INDEX tag_events_by_actor ON tag_events (actor, protocol, repository, size)`,
}

// migrate applies the steps that are missing, all or none. It writes nothing
// to an index that is up to date, so that one on a full disk still opens.
func (x *index) migrate(ctx context.Context) error {
	dialect := strings.NewReplacer("KEYTEXT", "TEXT", "BYTES", "BLOB")
	if x.postgres {
		dialect = strings.NewReplacer("KEYTEXT", `TEXT COLLATE "C"`, "BYTES", "BYTEA")
	}

	return x.transact(ctx, "schema", func(tx *sql.Tx) error {
		version, err := schemaVersion(ctx, tx)
		if err != nil {
			return err
		}
		if version > len(migrations) {
			return fmt.Errorf("it has schema version %d and this program knows up to %d; use a newer karapace-hub",
				version, len(migrations))
		}
		if version < len(migrations) {
			if err := checkNotServed(x.dir); err != nil {
				return err
			}
		}

		for ; version < len(migrations); version++ {
			if _, err := tx.ExecContext(ctx, dialect.Replace(migrations[version])); err != nil {
				return fmt.Errorf("moving to schema version %d: %w", version+1, err)
			}
			if _, err := tx.ExecContext(ctx, `INSERT INTO schema_versions VALUES ($1)`, version+1); err != nil {
				return err
			}
		}
		return nil
	})
}

func schemaVersion(ctx context.Context, tx *sql.Tx) (version int, err error) {
	_, err = tx.ExecContext(ctx, `CREATE TABLE IF NOT EXISTS schema_versions (version INTEGER PRIMARY KEY)`)
	if err != nil {
		return 0, err
	}

	err = tx.QueryRowContext(ctx, `SELECT COALESCE(MAX(version), 0) FROM schema_versions`).Scan(&version)
	return version, err
}

// checkNotServed tries the lock that every release takes to serve a data directory.
func checkNotServed(dir string) error {
	lock := flock.New(filepath.Join(dir, "serve.lock"), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()

	switch free, err := lock.TryRLock(); {
	case free, errors.Is(err, os.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("cannot tell whether an older hub is serving %s; run this as its owner: %w", dir, err)
	}
	return store.Errorf(store.ErrLocked,
		"an older hub is serving %s, and could not read the index once it is upgraded; stop it first", dir)
}
