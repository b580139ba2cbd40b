package storage

import (
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"karapace.org/karapace/store"
)

func connectPostgres(options Options) (*index, error) {
	config, err := pgx.ParseConfig(options.Postgres)
	if err != nil {
		// The parser's message may quote the password.
		return nil, store.Errorf(store.ErrInvalid,
			"the PostgreSQL URL is not valid; write postgres://USER:PASSWORD@HOST/DATABASE")
	}

	// The default mode names its statements, which fails behind pgbouncer in transaction mode.
	if config.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
		config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}

	return &index{
		readers:  pool(stdlib.OpenDB(*config), 8),
		writers:  pool(stdlib.OpenDB(*config), 8),
		postgres: true,
		dir:      options.Dir,
	}, nil
}

func connectSQLite(options Options) (*index, error) {
	path, err := filepath.Abs(filepath.Join(options.Dir, indexFile))
	if err != nil {
		return nil, err
	}

	// A new index would know no accounts and none of the blobs beside it.
	if _, err := os.Stat(filepath.Join(options.Dir, contentDir)); err == nil && isMissingOrEmpty(path) {
		return nil, damagedIndex("it is missing or empty")
	}

	if err := keepPrivate(path); err != nil {
		return nil, fmt.Errorf("cannot create the hub's index: %w", err)
	}

	source := (&url.URL{Scheme: "file", Path: path}).String() + "?_pragma=busy_timeout(60000)"
	writers, err := sql.Open("sqlite", source+"&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_txlock=immediate")
	if err != nil {
		return nil, err
	}

	readers, err := sql.Open("sqlite", source)
	if err != nil {
		return nil, errors.Join(err, writers.Close())
	}
	return &index{readers: pool(readers, 4), writers: pool(writers, 1), dir: options.Dir}, nil
}

func isMissingOrEmpty(path string) bool {
	info, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0
}

// keepPrivate hides the index, which holds the password hashes, from other users.
// SQLite gives the files that it adds the mode of the main one.
func keepPrivate(path string) error {
	// An existing file is not opened: closing it would drop this process's SQLite locks on it.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		return file.Close()
	}
	if !errors.Is(err, fs.ErrExist) {
		return err
	}

	for _, name := range []string{path, path + "-wal", path + "-shm"} {
		if info, err := os.Stat(name); err == nil && info.Mode().Perm()&0o077 != 0 {
			// Some file systems have no modes to set.
			_ = os.Chmod(name, 0o600)
		}
	}
	return nil
}
