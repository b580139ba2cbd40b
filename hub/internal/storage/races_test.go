package storage_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

// These are further parts of the conformance suite.

// hub returns each of the two in turn.
func (r twoHubs) hub(i int) *storage.Store { return []*storage.Store{r.one, r.other}[i%2] }

// Each round deletes entries and collects their blobs once the backup has begun to copy.
func (r twoHubs) backupRacesGC() {
	for round := range 2 {
		var names []string
		for i := range 20 {
			names = append(names, fmt.Sprint(round, "-", i))
			r.set(storage.Entry{Name: names[i], Blobs: []storage.Blob{r.put(names[i])}})
		}

		dir := rig.TempDir(r)
		var done atomic.Bool
		var backup sync.WaitGroup
		backup.Go(func() {
			defer done.Store(true)
			if err := r.one.Backup(r.ctx, filepath.Join(dir, "backup")); err != nil {
				r.Error(err)
			}
		})
		rig.Eventually(r, "the first blob", func() bool {
			copied, _ := filepath.Glob(filepath.Join(dir, "*", "content", "*"))
			return len(copied) > 0 || done.Load()
		})

		rig.Check(r, r.other.Update(r.ctx, r.repo, func(tx *storage.Tx) (err error) {
			for _, name := range names {
				err = errors.Join(err, tx.Delete(r.ctx, r.repo, name))
			}
			return err
		}))
		freed := r.collect(r.other, false).Blobs
		backup.Wait()

		rig.Equal(r, freed+r.collect(r.other, false).Blobs, len(names))
		r.expectSoundCopy(filepath.Join(dir, "backup"), len(names))
	}
}

func (r twoHubs) expectSoundCopy(dir string, entries int) {
	copied, err := storage.Open(r.ctx, storage.Options{Dir: dir})
	rig.Check(r, err)
	defer copied.Close()

	report, err := copied.Verify(r.ctx, false)
	rig.Check(r, err)
	rig.Equal(r, len(report.Damaged), 0)

	found, err := copied.List(r.ctx, r.repo, storage.Range{})
	rig.Check(r, err)
	rig.Equal(r, len(found), entries)
}

const quotaBlobSize = 100

func (r twoHubs) writersRaceForAQuota() {
	ctx, end := r.one.ForClient(r.ctx, "lead")
	defer end()

	var taken, refused atomic.Int32
	var writers sync.WaitGroup
	for i := range 8 {
		repo := storage.Repo{Protocol: storage.Images, Name: fmt.Sprint("limited/", i)}
		entry := storage.Entry{Name: "e", Blobs: []storage.Blob{r.put(fmt.Sprintf("%*d", quotaBlobSize, i))}}

		writers.Go(func() {
			switch err := r.hub(i).Set(ctx, repo, entry); {
			case err == nil:
				taken.Add(1)
			case errors.Is(err, storage.ErrQuota) && !r.one.Has(ctx, entry.Blobs[0]):
				refused.Add(1)
			}
		})
	}
	writers.Wait()
	rig.Equal(r, [2]int32{taken.Load(), refused.Load()}, [2]int32{3, 5})

	usage, err := r.one.Usage(ctx)
	rig.Check(r, err)
	rig.Equal(r, usage.Quotas[0].Used, 3*quotaBlobSize)
}

func (r twoHubs) recordsRaceForAQuota() {
	ctx, end := r.one.ForClient(r.ctx, "lead")
	defer end()

	var taken atomic.Int32
	var writers sync.WaitGroup
	for i := range 8 {
		repo := storage.Repo{Protocol: "npm", Name: fmt.Sprint("wordy/", i)}
		writers.Go(func() {
			entry := storage.Entry{Name: "e", Document: storage.Encode(make([]byte, 45_000))}
			if r.hub(i).Set(ctx, repo, entry) == nil {
				taken.Add(1)
			}
		})
	}
	writers.Wait()
	rig.Equal(r, taken.Load(), 3)
}

func (r twoHubs) historyIsOneChain() {
	const moves = 12

	var writers sync.WaitGroup
	for i := range moves {
		writers.Go(func() {
			tag := storage.Entry{Name: "tag/latest", Life: storage.Tag, Needs: []string{fmt.Sprint(i)}}
			ctx, end := r.hub(i).ForClient(r.ctx, fmt.Sprint("user", i))
			defer end()
			if err := r.hub(i).Set(ctx, r.repo, tag); err != nil {
				r.Error(err)
			}
		})
	}
	writers.Wait()

	tag, err := r.one.Get(r.ctx, r.repo, "tag/latest")
	rig.Check(r, err)
	events, err := r.other.TagHistory(r.ctx, r.repo, "latest", 0)
	rig.Check(r, err)
	rig.Equal(r, len(events), moves)

	target := tag.Target()
	for _, event := range events {
		rig.Equal(r, event.To, target)
		rig.Equal(r, event.Actor, "user"+target)
		target = event.From
	}
	rig.Equal(r, target, "")
}

func (r twoHubs) searchIgnoresCase() {
	r.set(storage.Entry{Name: "tag/Stable", Life: storage.Tag, Needs: []string{"about"}},
		storage.Entry{Name: "about", Document: storage.Encode("Größe & Maß")})

	documents := func(ctx context.Context, protocol storage.Protocol, word string) ([]storage.Mention, error) {
		return r.other.DocumentsMentioning(ctx, protocol, "about", "nothing left", word)
	}
	count := func(found []storage.Mention, err error) int {
		rig.Check(r, err)
		return len(found)
	}

	for word, want := range map[string]int{"": 1, "stab": 1, "REPO": 1, "absent": 0} {
		rig.Equal(r, count(r.other.TagsMentioning(r.ctx, r.repo.Protocol, word)), want)
	}
	for word, want := range map[string]int{"": 1, "größe": 1, "maß": 1, "&": 1, "absent": 0} {
		rig.Equal(r, count(documents(r.ctx, r.repo.Protocol, word)), want)
	}
}
