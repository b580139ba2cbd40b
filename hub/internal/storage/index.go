package storage

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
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
	connect := connectSQLite
	if options.Postgres != "" {
		connect = connectPostgres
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

func pool(db *sql.DB, size int) *sql.DB {
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)
	return db
}

func (x *index) close() error { return errors.Join(x.readers.Close(), x.writers.Close()) }

// QueryContext runs a query outside any transaction. For SQLite it prepares each query once.
func (x *index) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	if x.postgres {
		// A prepared statement belongs to one server connection, which a pool in between does not keep.
		return x.readers.QueryContext(ctx, query, args...)
	}

	// Watching a context costs a goroutine, which is more than a local look-up does.
	ctx = context.WithoutCancel(ctx)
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
func (x *index) exec(ctx context.Context, query string, args ...any) (changed int64, err error) {
	err = x.write(ctx, func(tx *sql.Tx) error {
		result, err := tx.ExecContext(ctx, query, args...)
		if err != nil {
			return err
		}

		changed, err = result.RowsAffected()
		return err
	})
	return changed, err
}

// transact runs change while no other transaction with the same lock name runs.
func (x *index) transact(ctx context.Context, lock string, change func(*sql.Tx) error) error {
	return x.write(ctx, func(tx *sql.Tx) error {
		if err := x.lock(ctx, tx, lock); err != nil {
			return err
		}
		return change(tx)
	})
}

func (x *index) write(ctx context.Context, change func(*sql.Tx) error) error {
	x.manageReserve()

	// After waiting for a lock, a statement must see what the lock's holder wrote.
	// No stricter level does that, and the database's default may be one.
	tx, err := x.writers.BeginTx(ctx, x.isolation(sql.LevelReadCommitted))
	if err != nil {
		return classify(err)
	}
	defer func() { _ = tx.Rollback() }()

	if err := change(tx); err != nil {
		return classify(err)
	}
	return classify(tx.Commit())
}

// isolation asks PostgreSQL for a level. SQLite has only one.
func (x *index) isolation(level sql.IsolationLevel) *sql.TxOptions {
	if !x.postgres {
		return nil
	}
	return &sql.TxOptions{Isolation: level}
}

// lock takes a named lock until the transaction ends. A SQLite writer is alone anyway.
func (x *index) lock(ctx context.Context, tx *sql.Tx, name string) error {
	if !x.postgres {
		return nil
	}

	key := fnv.New64a()
	key.Write([]byte(name))
	_, err := tx.ExecContext(ctx, `SELECT pg_advisory_xact_lock($1)`, int64(key.Sum64()))
	return err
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
	if lite, ok := errors.AsType[*sqlite.Error](err); ok {
		switch code := lite.Code(); {
		case code == sqlitelib.SQLITE_FULL, code == sqlitelib.SQLITE_IOERR_SHMSIZE:
			return store.Errorf(syscall.ENOSPC, "%w", err)
		case code&0xff == sqlitelib.SQLITE_CORRUPT, code == sqlitelib.SQLITE_NOTADB:
			return damagedIndex(lite.Error())
		}
	}

	const diskFull = "53100"
	if pg, ok := errors.AsType[*pgconn.PgError](err); ok && pg.Code == diskFull {
		return store.Errorf(syscall.ENOSPC, "%w", err)
	}
	return err
}

func damagedIndex(cause string) error {
	return store.Errorf(store.ErrIntegrity, "%s is damaged (%s); restore a backup", indexFile, cause)
}

// collect runs a query and scans every row.
func collect[T any](
	ctx context.Context, q querier, scan func(*sql.Rows) (T, error), query string, args ...any,
) ([]T, error) {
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

// first returns the first column of a query's first row, or the zero value if there is none.
func first[T any](ctx context.Context, q querier, query string, args ...any) (value T, err error) {
	values, err := collect(ctx, q, scanValue[T], query, args...)
	if len(values) > 0 {
		value = values[0]
	}
	return value, err
}

// exists reports whether "SELECT ... FROM from" has a row.
func exists(ctx context.Context, q querier, from string, args ...any) (bool, error) {
	one, err := first[int](ctx, q, `SELECT 1 FROM `+from+` LIMIT 1`, args...)
	return one == 1, err
}

// HasData reports whether a directory holds a SQLite index or blobs.
func HasData(dir string) bool {
	_, noIndex := os.Stat(filepath.Join(dir, indexFile))
	_, noContent := os.Stat(filepath.Join(dir, contentDir))
	return !errors.Is(noIndex, os.ErrNotExist) || noContent == nil
}
