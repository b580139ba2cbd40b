package storage_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{Tools: []string{"versitygw"}})) }

func TestDirectoryAndSQLite(t *testing.T) {
	dir := filepath.Join(rig.TempDir(t), "a b?c#d%")
	conform(t, storage.Options{Dir: dir}, filepath.Join(dir, "content"))
}

// The database is the hardest one to use: it has a strict default level, and a pool stands before it.
func TestS3AndPostgreSQL(t *testing.T) {
	s3, bucket := hubtest.StartS3(t)
	s3.Prefix = "team"
	pool := hubtest.StartPool(t, hubtest.StartPostgres(t, "default_transaction_isolation=repeatable read"))

	conform(t, storage.Options{Dir: rig.TempDir(t), Postgres: pool, S3: &s3}, filepath.Join(bucket, s3.Prefix))
}

// twoHubs is two hubs on the same data. one has the usual grace period and other has none.
type twoHubs struct {
	*testing.T
	ctx        context.Context
	one, other *storage.Store
	repo       storage.Repo
	files      string
}

func conform(t *testing.T, options storage.Options, files string) {
	open := func(grace time.Duration) *storage.Store {
		options.Grace, options.MaxBlob = grace, 40<<20
		options.Quotas = []storage.Quota{
			{Prefix: "limited/", Limit: units.Size{Bytes: 3 * quotaBlobSize}},
			{Prefix: "wordy/", Limit: units.Size{Bytes: 140_000}},
		}
		s, err := storage.Open(t.Context(), options)
		rig.Check(t, err)
		t.Cleanup(func() { rig.Check(t, s.Close()) })
		return s
	}
	one, other := open(time.Hour), open(0)
	for name, test := range map[string]func(twoHubs){
		"blobs come back": twoHubs.blobsComeBack, "bad blobs are refused": twoHubs.badBlobsAreRefused, "entries sort by bytes": twoHubs.entriesSortByBytes,
		"updates are serial": twoHubs.updatesAreSerial, "a failed update changes nothing": twoHubs.failedUpdateChangesNothing,
		"GC follows lives": twoHubs.gcFollowsLives, "GC never takes a linked blob": twoHubs.gcRacesWriters, "verify finds damage": twoHubs.verifyFindsDamage,
		"a backup beside GC is whole": twoHubs.backupRacesGC, "writers cannot pass a quota together": twoHubs.writersRaceForAQuota,
		"a tag's history is one chain": twoHubs.historyIsOneChain, "search finds any letter case": twoHubs.searchIgnoresCase,
		"records count against a quota": twoHubs.recordsRaceForAQuota,
	} {
		t.Run(name, func(t *testing.T) {
			r := twoHubs{t, t.Context(), one, other, storage.Repo{Protocol: storage.Protocol(name), Name: "repo"}, files}
			r.collect(other, false)
			test(r)
		})
	}
}

func (r twoHubs) put(text string) storage.Blob {
	blob, err := r.one.PutBytes(r.ctx, storage.SHA256, []byte(text))
	rig.Check(r, err)
	return blob
}

func (r twoHubs) set(entries ...storage.Entry) {
	for _, entry := range entries {
		rig.Check(r, r.one.Set(r.ctx, r.repo, entry))
	}
}

func (r twoHubs) collect(s *storage.Store, dryRun bool) storage.Collected {
	report, err := s.Collect(r.ctx, nil, dryRun)
	rig.Check(r, err)
	return report
}

func (r twoHubs) expect(want string) func([]storage.Entry, error) {
	return func(entries []storage.Entry, err error) {
		r.Helper()
		var names []string
		for _, entry := range entries {
			names = append(names, entry.Name)
		}
		if got := strings.Join(names, " "); err != nil || got != want {
			r.Errorf("got %q (%v), want %q", got, err, want)
		}
	}
}

func (r twoHubs) blobsComeBack() {
	// The last is large enough for S3 to take it in parts.
	for algorithm, size := range map[storage.Algorithm]int{storage.SHA256: 0, storage.SHA512: 1000, storage.BLAKE3: 17 << 20} {
		data := rig.Noise(1, size)
		blob, err := r.one.Put(r.ctx, algorithm, algorithm.Sum(data), bytes.NewReader(data))
		rig.Check(r, err)
		content, err := r.other.Open(r.ctx, blob)
		rig.Check(r, err)
		defer content.File.Close()
		local, err := r.other.OpenLocal(r.ctx, blob)
		rig.Check(r, err)
		defer local.Close()
		for _, file := range []io.ReadSeeker{content.File, local} {
			_, err = file.Seek(int64(size/2), io.SeekStart)
			rig.Check(r, err)
			if tail, err := io.ReadAll(file); err != nil || !bytes.Equal(tail, data[size/2:]) {
				r.Errorf("%s: the second half differs (%v)", algorithm, err)
			}
		}
	}
}

func (r twoHubs) badBlobsAreRefused() {
	absent := storage.Blob{Digest: storage.SHA256.Sum([]byte("absent")), Size: 6}
	_, wrong := r.one.Put(r.ctx, storage.SHA256, absent.Digest, strings.NewReader("others"))
	_, large := r.one.PutBytes(r.ctx, storage.BLAKE3, make([]byte, 41<<20))
	_, opened := r.one.Open(r.ctx, absent)
	linked := r.one.Set(r.ctx, r.repo, storage.Entry{Name: "a", Blobs: []storage.Blob{absent}})
	for want, got := range map[error]error{storage.ErrMismatch: wrong, storage.ErrTooLarge: large, store.ErrNotFound: opened, store.ErrBusy: linked} {
		if !errors.Is(got, want) {
			r.Errorf("got %v, want %v", got, want)
		}
	}
}

func (r twoHubs) entriesSortByBytes() {
	for _, name := range []string{"t/b", "t/B", "t/é", "t/a'; --", "t_", "t%", "u"} {
		r.set(storage.Entry{Name: name, Subject: name[:1]})
	}
	r.expect("t/B t/a'; -- t/b t/é")(r.other.List(r.ctx, r.repo, storage.Range{Prefix: "t/"}))
	r.expect("t/é t_")(r.other.List(r.ctx, r.repo, storage.Range{After: "t/b", Limit: 2}))
	r.expect("t%")(r.other.Across(r.ctx, r.repo.Protocol, "t%"))
	r.expect("u")(r.other.Attached(r.ctx, r.repo, "u"))
	for _, name := range []string{"nul\x00", "\xff", strings.Repeat("x", storage.MaxName+1)} {
		_, read := r.one.Get(r.ctx, r.repo, name)
		if written := r.one.Set(r.ctx, r.repo, storage.Entry{Name: name}); !errors.Is(read, store.ErrNotFound) || !errors.Is(written, store.ErrInvalid) {
			r.Errorf("%.10q: %v, %v", name, read, written)
		}
	}
}

func (r twoHubs) updatesAreSerial() {
	var writers sync.WaitGroup
	for i := range 32 {
		writers.Go(func() {
			err := []*storage.Store{r.one, r.other}[i%2].Update(r.ctx, r.repo, func(tx *storage.Tx) error {
				entry, _ := tx.Get(r.ctx, r.repo, "count")
				return tx.Put(r.ctx, r.repo, storage.Entry{Name: "count", Document: append(entry.Document, 0)})
			})
			if err != nil {
				r.Error(err)
			}
		})
	}
	writers.Wait()
	if entry, err := r.one.Get(r.ctx, r.repo, "count"); len(entry.Document) != 32 {
		r.Errorf("%d of 32 updates are left (%v)", len(entry.Document), err)
	}
}

func (r twoHubs) failedUpdateChangesNothing() {
	r.set(storage.Entry{Name: "old"})
	err := r.one.Update(r.ctx, r.repo, func(tx *storage.Tx) error {
		return errors.Join(tx.Delete(r.ctx, r.repo, "old"), tx.Put(r.ctx, r.repo, storage.Entry{Name: "new"}), io.EOF)
	})
	if !errors.Is(err, io.EOF) {
		r.Errorf("got %v", err)
	}
	r.expect("old")(r.other.List(r.ctx, r.repo, storage.Range{}))
}

func (r twoHubs) gcFollowsLives() {
	needed, orphan, loose := r.put("needed"), r.put("orphan"), r.put("loose")
	r.set(storage.Entry{Name: "kept", Needs: []string{"needed"}}, storage.Entry{Name: "attached", Life: storage.Part, Subject: "needed"},
		storage.Entry{Name: "needed", Life: storage.Part, Blobs: []storage.Blob{needed}},
		storage.Entry{Name: "orphan", Life: storage.Part, Blobs: []storage.Blob{orphan, needed, orphan}})
	if report := r.collect(r.one, false); report.Blobs != 0 {
		r.Errorf("within the grace period: %+v", report)
	}
	for _, dryRun := range []bool{true, false} {
		r.expect("attached kept needed orphan")(r.one.List(r.ctx, r.repo, storage.Range{}))
		if report := r.collect(r.other, dryRun); report.Blobs != 2 || report.FreedBytes != orphan.Size+loose.Size {
			r.Errorf("%+v", report)
		}
	}
	r.expect("attached kept needed")(r.one.List(r.ctx, r.repo, storage.Range{}))
	if !r.one.Has(r.ctx, needed) || r.one.Has(r.ctx, orphan) || r.one.Has(r.ctx, loose) {
		r.Error("the wrong files are left")
	}
}

// With no grace period an upload may be refused, but one that succeeds must be whole.
func (r twoHubs) gcRacesWriters() {
	ctx, stop := context.WithCancel(r.ctx)
	var collector, writers sync.WaitGroup
	collector.Go(func() {
		for ctx.Err() == nil {
			if _, err := r.other.Collect(r.ctx, nil, false); err != nil {
				r.Error(err)
				return
			}
		}
	})
	for i := range 3 {
		writers.Go(func() {
			for linked := 0; linked < 15 && !r.Failed(); {
				blob, err := r.one.PutBytes(r.ctx, storage.SHA256, []byte{byte(i % 2)})
				if err == nil {
					err = r.one.Set(r.ctx, r.repo, storage.Entry{Name: fmt.Sprint(i), Blobs: []storage.Blob{blob}})
				}
				if err == nil {
					linked++
					_, err = r.one.ReadAll(r.ctx, blob)
					err = errors.Join(err, r.one.Set(r.ctx, r.repo, storage.Entry{Name: fmt.Sprint(i)}))
				}
				if err != nil && !errors.Is(err, store.ErrBusy) {
					r.Error(err)
				}
			}
		})
	}
	writers.Wait()
	stop()
	collector.Wait()
}

func (r twoHubs) verifyFindsDamage() {
	flipped, missing := r.put("flipped"), r.put("missing")
	r.set(storage.Entry{Name: "user", Blobs: []storage.Blob{flipped, missing, r.put("whole")}})
	path := func(b storage.Blob) string {
		return filepath.Join(r.files, "sha256", b.Digest.Hex()[:2], b.Digest.Hex())
	}
	rig.Check(r, errors.Join(os.WriteFile(path(flipped), []byte("flopped"), 0o600), os.Remove(path(missing))))
	report, err := r.other.Verify(r.ctx, true)
	problems := map[storage.Digest]string{}
	for _, damage := range report.Damaged {
		problems[damage.Digest] = damage.Problem
	}
	if len(problems) != 2 || problems[flipped.Digest] != "corrupt" || problems[missing.Digest] != "missing" || r.one.Has(r.ctx, flipped) {
		r.Errorf("%+v, %v", report, err)
	}
	r.put("flipped")
	r.put("missing")
	if report, err = r.other.Verify(r.ctx, false); err != nil || len(report.Damaged) > 0 {
		r.Errorf("after uploading again: %+v, %v", report, err)
	}
}
