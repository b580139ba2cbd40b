package storage

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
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
CREATE INDEX links_by_digest ON links (digest)`,
}

// migrate applies the steps that are missing, all or none. It writes nothing
// to an index that is up to date, so that one on a full disk still opens.
func (x *index) migrate(ctx context.Context) error {
	dialect := strings.NewReplacer("KEYTEXT", "TEXT", "BYTES", "BLOB")
	if x.postgres {
		dialect = strings.NewReplacer("KEYTEXT", `TEXT COLLATE "C"`, "BYTES", "BYTEA")
	}
	return x.transact(ctx, "schema", func(tx *sql.Tx) error {
		if _, err := tx.ExecContext(ctx, `CREATE TABLE IF NOT EXISTS schema_versions (version INTEGER PRIMARY KEY)`); err != nil {
			return err
		}
		var version int
		if err := tx.QueryRowContext(ctx, `SELECT COALESCE(MAX(version), 0) FROM schema_versions`).Scan(&version); err != nil {
			return err
		}
		if version > len(migrations) {
			return fmt.Errorf("it has schema version %d and this program knows up to %d; use a newer karapace-hub", version, len(migrations))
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
