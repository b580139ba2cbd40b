package storage

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"hash/fnv"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"modernc.org/sqlite"
	sqlitelib "modernc.org/sqlite/lib"

	"karapace.org/karapace/store"
)

// The SQLite database and the blobs in the data directory.
const (
	indexFile  = "index.db"
	contentDir = "content"
)

// index hides the differences between SQLite and PostgreSQL.
type index struct {
	// SQLite has one writer, so its writes queue for one connection.
	readers, writers *sql.DB
	postgres         bool
	dir              string
	prepared         sync.Map // query text to *sql.Stmt
}

// querier is the index, or a transaction on it.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

func openIndex(ctx context.Context, options Options) (*index, error) {
	// A new index would know no accounts and none of the blobs beside it.
	if _, err := os.Stat(filepath.Join(options.Dir, contentDir)); err == nil && options.Postgres == "" {
		if info, err := os.Stat(filepath.Join(options.Dir, indexFile)); errors.Is(err, os.ErrNotExist) || err == nil && info.Size() == 0 {
			return nil, damagedIndex("it is missing or empty")
		}
	}
	x, err := connect(options)
	if err != nil {
		return nil, err
	}
	if err := x.migrate(ctx); err != nil {
		_ = x.close()
		return nil, fmt.Errorf("cannot open the hub's index: %w", err)
	}
	return x, nil
}

func connect(options Options) (*index, error) {
	if options.Postgres != "" {
		config, err := pgx.ParseConfig(options.Postgres)
		if err != nil {
			// The parser's message may quote the password.
			return nil, store.Errorf(store.ErrInvalid, "the PostgreSQL URL is not valid; write postgres://USER:PASSWORD@HOST/DATABASE")
		}
		return &index{readers: pool(stdlib.OpenDB(*config), 8), writers: pool(stdlib.OpenDB(*config), 8), postgres: true}, nil
	}
	path, err := filepath.Abs(filepath.Join(options.Dir, indexFile))
	if err != nil {
		return nil, err
	}
	source := (&url.URL{Scheme: "file", Path: path}).String() + "?_pragma=busy_timeout(60000)"
	writers, err := sql.Open("sqlite", source+"&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_txlock=immediate")
	if err != nil {
		return nil, err
	}
	readers, err := sql.Open("sqlite", source)
	return &index{readers: pool(readers, 4), writers: pool(writers, 1), dir: options.Dir}, err
}

func pool(db *sql.DB, size int) *sql.DB {
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)
	return db
}

func (x *index) close() error { return errors.Join(x.readers.Close(), x.writers.Close()) }

// QueryContext runs a query outside any transaction, preparing it once.
func (x *index) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	if !x.postgres {
		// Watching a context costs a goroutine, which is more than a local look-up does.
		ctx = context.WithoutCancel(ctx)
	}
	known, ok := x.prepared.Load(query)
	if !ok {
		statement, err := x.readers.PrepareContext(ctx, query)
		if err != nil {
			return nil, err
		}
		if known, ok = x.prepared.LoadOrStore(query, statement); ok {
			_ = statement.Close()
		}
	}
	return known.(*sql.Stmt).QueryContext(ctx, args...)
}

// exec runs one statement and returns the number of rows that it changed.
func (x *index) exec(ctx context.Context, query string, args ...any) (int64, error) {
	x.manageReserve()
	result, err := x.writers.ExecContext(ctx, query, args...)
	if err != nil {
		return 0, classify(err)
	}
	return result.RowsAffected()
}

// transact runs change while no other transaction with the same lock name runs.
func (x *index) transact(ctx context.Context, lock string, change func(*sql.Tx) error) error {
	x.manageReserve()
	tx, err := x.writers.BeginTx(ctx, nil)
	if err != nil {
		return classify(err)
	}
	defer func() { _ = tx.Rollback() }()
	if x.postgres {
		key := fnv.New64a()
		key.Write([]byte(lock))
		if _, err := tx.ExecContext(ctx, `SELECT pg_advisory_xact_lock($1)`, int64(key.Sum64())); err != nil {
			return err
		}
	}
	if err := change(tx); err != nil {
		return classify(err)
	}
	return classify(tx.Commit())
}

// rowLock returns a SELECT's locking clause. A SQLite writer is alone anyway.
func (x *index) rowLock(strength string) string {
	if x.postgres {
		return " FOR " + strength
	}
	return ""
}

// classify tells a full or damaged database from other failures.
func classify(err error) error {
	lite, isLite := errors.AsType[*sqlite.Error](err)
	pg, isPG := errors.AsType[*pgconn.PgError](err)
	if isLite && (lite.Code() == sqlitelib.SQLITE_FULL || lite.Code() == sqlitelib.SQLITE_IOERR_SHMSIZE) || isPG && pg.Code == "53100" {
		return store.Errorf(syscall.ENOSPC, "%w", err)
	}
	if isLite && (lite.Code()&0xff == sqlitelib.SQLITE_CORRUPT || lite.Code() == sqlitelib.SQLITE_NOTADB) {
		return damagedIndex(lite.Error())
	}
	return err
}

func damagedIndex(cause string) error {
	return store.Errorf(store.ErrIntegrity, "%s is damaged (%s); restore a backup", indexFile, cause)
}

// collect runs a query and scans every row.
func collect[T any](ctx context.Context, q querier, scan func(*sql.Rows) (T, error), query string, args ...any) ([]T, error) {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, classify(err)
	}
	defer rows.Close()
	var all []T
	for rows.Next() {
		one, err := scan(rows)
		if err != nil {
			return nil, err
		}
		all = append(all, one)
	}
	return all, classify(rows.Err())
}

func scanValue[T any](rows *sql.Rows) (value T, err error) {
	err = rows.Scan(&value)
	return value, err
}

// HasData reports whether a directory holds a SQLite index or blobs.
func HasData(dir string) bool {
	_, noIndex := os.Stat(filepath.Join(dir, indexFile))
	_, noContent := os.Stat(filepath.Join(dir, contentDir))
	return !errors.Is(noIndex, os.ErrNotExist) || noContent == nil
}
