package sqlitefile

import (
	"bytes"
	"crypto/sha256"
	"database/sql"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"testing"

	_ "modernc.org/sqlite"

	"karapace.org/karapace/internal/dev/rig"
)

// database is written by the real SQLite, which keeps all that it commits in the log until told otherwise.
type database struct {
	t    testing.TB
	sql  *sql.DB
	path string
}

func newDatabase(t testing.TB, pageSize int) database {
	d := database{t: t, path: t.TempDir() + "/db"}
	var err error
	d.sql, err = sql.Open("sqlite", d.path)
	rig.Check(t, err)
	t.Cleanup(func() { _ = d.sql.Close() })

	d.sql.SetMaxOpenConns(1)
	d.exec(fmt.Sprintf(`PRAGMA page_size = %d; PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0;
		PRAGMA synchronous = OFF; PRAGMA cache_size = 2;
		CREATE TABLE other (a); CREATE TABLE things (id INTEGER PRIMARY KEY, number, data);
		CREATE INDEX numbers ON things (number)`, pageSize))
	return d
}

func (d database) exec(statement string, args ...any) {
	d.t.Helper()
	_, err := d.sql.Exec(statement, args...)
	rig.Check(d.t, err)
}

// change adds, replaces and removes rows of all sizes around those of a page.
func (d database) change(random *rand.Rand, rows, largest int) {
	for range rows {
		number, data := int64(random.Uint64())>>random.IntN(64), rig.Noise(random.Uint64(),
			random.IntN(largest)>>random.IntN(8))
		d.exec("INSERT OR REPLACE INTO things VALUES (?, ?, ?)", random.IntN(1000)-10, number, data)
	}
	d.exec("DELETE FROM things WHERE id % 7 = ?", random.IntN(7))
}

func describe(id, number int64, data []byte) string {
	return fmt.Sprintf("%d %d %x", id, number, sha256.Sum256(data))
}

func (d database) selected() (lines []string) {
	rows, err := d.sql.Query("SELECT id, number, data FROM things ORDER BY id")
	rig.Check(d.t, err)
	defer rows.Close()

	for rows.Next() {
		var id, number int64
		var data []byte
		rig.Check(d.t, rows.Scan(&id, &number, &data))
		lines = append(lines, describe(id, number, data))
	}
	rig.Check(d.t, rows.Err())
	return lines
}

func (d database) files() (main, log []byte) {
	main, err := os.ReadFile(d.path)
	rig.Check(d.t, err)
	log, err = os.ReadFile(d.path + "-wal")
	rig.Check(d.t, err)
	return main, log
}

func read(main, log []byte) (lines []string, err error) {
	section := func(data []byte) *io.SectionReader {
		return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
	}
	file, err := Open(section(main), section(log))
	if err != nil {
		return nil, err
	}
	err = file.Rows("things", func(row Row) error {
		lines = append(lines, describe(row.ID, row.Int(1), row.Bytes(2)))
		return nil
	})
	return lines, err
}

func (d database) expect(want []string) {
	d.t.Helper()
	got, err := read(d.files())
	rig.Check(d.t, err)
	rig.SameLines(d.t, want, got)
}

func TestRowsAreThoseThatSQLiteSelects(t *testing.T) {
	for seed, pageSize := range []int{512, 4096, 65536} {
		d, random := newDatabase(t, pageSize), rand.New(rand.NewPCG(uint64(seed), 0))
		rows := min(400, 2_000_000/pageSize)

		d.change(random, rows, 3*pageSize)
		d.expect(d.selected())

		// After this, new frames lie in front of those from the log's first use.
		d.exec("PRAGMA wal_checkpoint(RESTART)")
		d.change(random, rows/10, 3*pageSize)
		committed := d.selected()
		d.expect(committed)

		// The small cache makes SQLite write pages to the log before the end of the transaction.
		d.exec("BEGIN")
		d.change(random, rows, 3*pageSize)
		d.expect(committed)
		d.exec("COMMIT; PRAGMA wal_checkpoint(TRUNCATE)")
		d.expect(d.selected())
	}
}

func smallDatabase(t testing.TB) (main, log []byte) {
	d, random := newDatabase(t, 512), rand.New(rand.NewPCG(1, 0))
	d.change(random, 30, 1500)
	d.exec("PRAGMA wal_checkpoint(TRUNCATE)")
	d.change(random, 2, 1500)
	return d.files()
}

func TestDamageEndsInAnErrorAndNeverInALoop(t *testing.T) {
	sound, _ := smallDatabase(t)
	random, refused := rand.New(rand.NewPCG(2, 0)), 0

	for range 3000 {
		// The links between pages are small numbers near their starts.
		damaged := bytes.Clone(sound)
		damaged[random.IntN(len(sound)/512)*512+random.IntN(24)] = byte(random.IntN(32))
		damaged[random.IntN(len(sound))] = byte(random.Uint32())
		if _, err := read(damaged, nil); err != nil {
			refused++
		}
	}
	if refused < 100 {
		t.Errorf("only %d damaged files were refused", refused)
	}
}

func FuzzDatabase(f *testing.F) {
	main, log := smallDatabase(f)
	f.Add(main, log)
	f.Fuzz(func(t *testing.T, main, log []byte) {
		if lines, _ := read(main, log); len(lines) > len(main)+len(log) {
			t.Errorf("%d rows came of too few bytes", len(lines))
		}
	})
}
