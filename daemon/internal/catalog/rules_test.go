package catalog

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/launchers"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

// write gives an environment an uncommitted change.
func (s shelf) write(env store.Metadata, text string) {
	rig.WriteFiles(s, s.path("env", env.ID.String(), "upper"), map[string]string{"work": text})
}

func (s shelf) build(name store.Name, words ...string) store.Metadata {
	adoption, err := s.Adopt(s.session, s.stage(words...), store.Claim{Name: name}, history.Version{Event: history.Built}, Alone)
	check(s, err)
	return adoption.Environment
}

func (s shelf) snapshot(kind store.SnapshotKind, env store.Metadata, text string) store.Digest {
	tar, err := s.session.PutObject([]byte(text))
	check(s, err)
	_, _, err = s.session.PutSnapshotAs(kind, env, tar, "")
	check(s, err)
	return tar
}

func TestOnlyWhatWasCommittedIsReleased(t *testing.T) {
	s := newShelf(t)
	shared, apart := s.build("trial", "v1"), s.build("shop", "v1")
	s.snapshot(store.Rescued, apart, "token")
	s.snapshot(store.Superseded, apart, "old token")
	committed := s.snapshot(store.Committed, apart, "meant for all")

	parcel, err := s.Release(s.session, apart, Sending{Snapshots: true})
	check(t, err)
	rig.Equal(t, parcel.Metadata.ID, shared.ID)
	rig.Equal(t, fmt.Sprint(len(parcel.Snapshots), len(parcel.Notes)), "1 1")
	layer, err := s.session.Layer(parcel.Snapshots[0].Layer)
	check(t, err)
	rig.Equal(t, layer.IsSnapshotOf(shared) && layer.TarHash == committed, true)

	others, err := s.store.Snapshots(shared)
	check(t, err)
	rig.Equal(t, len(others), 0)

	// Without the notes, nothing tells who made which.
	check(t, os.WriteFile(s.path("env", apart.ID.String(), "snapshots.json"), []byte("{"), 0o600))
	parcel, err = s.Release(s.session, apart, Sending{Snapshots: true})
	check(t, err)
	rig.Equal(t, len(parcel.Snapshots), 0)
}

func TestNoNameMeetsAnothersWork(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		s := newShelf(t)
		workers := map[store.EnvID]store.Name{}

		for range rapid.IntRange(2, 8).Draw(r, "steps") {
			name := rapid.SampledFrom([]store.Name{"a", "b", "c"}).Draw(r, "name")
			word := rapid.SampledFrom([]string{"v1", "v2"}).Draw(r, "content")
			env := s.build(name, word)

			shared, err := Shared(s.session, env)
			check(t, err)
			if worker := workers[env.ID]; worker != "" && worker != name || shared.ID != s.stage(word).ID || env.Name != name {
				r.Fatalf("%s got %+v, in which %q has worked", name, env, worker)
			}
			if rapid.Bool().Draw(r, "works") {
				s.write(env, "mine")
				workers[env.ID] = name
			}
		}
	})
}

func TestASecondNameFromAPullSharesUnlessItHasWork(t *testing.T) {
	s := newShelf(t)
	v1 := s.pull("dev", "v1")
	rig.Equal(t, s.pull("twin", "v1").ID, v1.ID)

	s.write(s.pull("mine", "v0"), "mine")
	apart := s.pull("mine", "v1")
	rig.Equal(t, apart.ID == v1.ID, false)
	rig.Equal(t, s.pull("mine", "v1").ID, apart.ID)
}

func TestOnlyWhatKarapaceSavedExpires(t *testing.T) {
	s := newShelf(t)
	env := s.build("dev", "v1")
	for _, kind := range []store.SnapshotKind{store.Superseded, store.Rescued, store.Committed} {
		s.snapshot(kind, env, string(kind))
	}
	s.snapshot(store.Superseded, env, "committed later")
	s.snapshot(store.Committed, env, "committed later")
	s.session.Close()

	shelf, err := s.OpenShelf(t.Context())
	check(t, err)
	defer shelf.Close()
	left := func(limits Limits) int {
		_, err := shelf.Expire(limits, false)
		check(t, err)
		snapshots, err := s.store.Snapshots(env)
		check(t, err)
		return len(snapshots)
	}
	rig.Equal(t, left(Limits{MaxAge: time.Hour, MaxBytes: 100}), 4)
	rig.Equal(t, left(Limits{MaxAge: time.Hour, MaxBytes: 1}), 3)
	rig.Equal(t, left(Limits{}), 3)
}

func TestAnyDamageToARecordIsSeenAndMended(t *testing.T) {
	s := newShelf(t)
	v0, v1 := s.pull("dev", "v0"), s.pull("dev", "v1")
	sound, err := os.ReadFile(s.recordPath("dev"))
	check(t, err)

	for at := 0; at < len(sound); at += 7 {
		cut := slices.Delete(slices.Clone(sound), at, at+1)
		check(t, os.WriteFile(s.recordPath("dev"), cut, 0o600))
		if record := s.expect("dev", v0, v1); record.Damage == nil || record.Signed == nil {
			t.Fatalf("without byte %d: %+v", at, record)
		}
		after, _ := os.ReadFile(s.recordPath("dev"))
		rig.Equal(t, string(after), string(cut)) // Looking has written nothing.
	}

	damaged, err := s.Verify(true)
	check(t, err)
	mended, _ := os.ReadFile(s.recordPath("dev"))
	rig.Equal(t, fmt.Sprint(len(damaged), string(mended) == string(sound)), "1 true")

	// With both copies gone, the version says that it cannot be relied on.
	rig.WriteFiles(t, s.path("history"), map[string]string{"names/dev.json": "{", "spares/dev.json": ""})
	_, err = s.Verify(true)
	check(t, err)
	version, err := s.Describe(v1)
	check(t, err)
	rig.Equal(t, version.Unsure, true)
}

func TestARenameThatWasCutShortIsWholeOrUndone(t *testing.T) {
	for _, renamed := range []bool{false, true} {
		s := newShelf(t)
		v0, v1 := s.pull("dev", "v0"), s.pull("dev", "v1")
		home := []byte(t.TempDir())
		check(t, s.Launchers.Add(launchers.Launcher{Name: "dev", Program: home, DataHome: home, BinDir: home}))

		listing, err := s.store.List()
		check(t, err)
		check(t, s.prepare(listing, change{From: "dev", To: "work"}))
		want := store.Name("dev")
		if renamed {
			want = "work"
			_, err = s.store.Rename("dev", want)
			check(t, err)
		}

		s.Catalog = Open(s.store, s.jobs)
		s.expect(want, v0, v1)
		all, err := s.Launchers.List()
		check(t, err)
		rig.Equal(t, fmt.Sprint(len(all), all[0].Name, s.storedNames()), fmt.Sprint(1, want, []store.Name{want}))
	}
}
