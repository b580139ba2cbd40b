package catalog

import (
	"slices"
	"testing"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/store"
)

var teamTag = history.Tag{Remote: "team", Ref: "dev@latest"}

// shelf is a store whose layers hold a word each, since no test here unpacks them.
type shelf struct {
	*testing.T
	*Catalog
	session *store.Session
}

func newShelf(t *testing.T) shelf {
	st, err := store.Open(t.Context(), t.TempDir())
	check(t, err)
	t.Cleanup(func() { _ = st.Close() })

	session, err := st.Begin()
	check(t, err)
	return shelf{t, Open(st, jobs.NewRunner(st)), session}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (s shelf) stage(words ...string) store.Metadata {
	var keys []store.LayerKey
	for i, word := range words {
		tar, err := s.session.PutObject([]byte(word))
		check(s, err)

		layer := store.NewLayer(store.BaseLayer, store.LayerKey{}, tar)
		if i > 0 {
			layer = store.NewLayer(store.DependencyLayer, keys[0], tar)
		}
		key, err := s.session.PutLayer(layer)
		check(s, err)
		keys = append(keys, key)
	}

	env, err := s.session.NewEnvironment(store.NewManifest(), keys[0], keys[1:], store.LayerKey{})
	check(s, err)
	return env
}

func (s shelf) adopt(name store.Name, version history.Version, words ...string) store.Metadata {
	adoption, err := s.Adopt(s.session, s.stage(words...), store.Claim{Name: name}, version, Sociable)
	check(s, err)
	return adoption.Environment
}

func (s shelf) pull(name store.Name, word string) store.Metadata {
	link := history.Link{Tag: teamTag, ID: s.stage(word).ID, Signer: "lead@example.org"}
	return s.adopt(name, history.Version{Event: history.Pulled, Links: []history.Link{link}}, word)
}

func (s shelf) expect(name store.Name, want ...store.Metadata) history.Record {
	s.Helper()
	record, err := s.Read(name)
	check(s, err)

	if !slices.EqualFunc(record.Versions, want, func(v history.Version, env store.Metadata) bool { return v.ID == env.ID }) {
		s.Fatalf("%s has the versions %+v, wanted %d others", name, record.Versions, len(want))
	}
	return record
}

func TestDerivedWorkRemembersItsTagButNotItsSigner(t *testing.T) {
	s := newShelf(t)
	v0 := s.pull("dev", "v0")
	s.pull("dev", "v0")
	pulled, _ := s.expect("dev", v0).Current()

	mine := s.adopt("mine", pulled.Derive(history.Committed, s.stage("v0", "work")), "v0", "work")
	derived, _ := s.expect("mine", mine).Current()

	link, _ := derived.Link(teamTag)
	if link.ID != v0.ID || derived.Parent != v0.ID || derived.OwnLayers != 1 || derived.SizeBytes != 6 {
		t.Fatalf("%+v", derived)
	}
	if pulled.Signer() == "" || derived.Signer() != "" {
		t.Fatalf("signers %q and %q", pulled.Signer(), derived.Signer())
	}

	check(t, s.Pushed(mine, history.Link{Tag: history.Tag{Remote: "usb", Ref: "mine@latest"}}))
	check(t, s.Pushed(mine, history.Link{Tag: teamTag, ID: mine.ID}))
	pushed, _ := s.expect("mine", mine).Current()
	if upstream, _ := pushed.Upstream(); !upstream.Same(teamTag) || upstream.ID != mine.ID {
		t.Fatalf("after the pushes, updates come from %+v", upstream)
	}
}

func TestAnInterruptedMoveCountsOnlyIfTheNameMoved(t *testing.T) {
	for _, moved := range []bool{false, true} {
		s := newShelf(t)
		v0, v1 := s.pull("dev", "v0"), s.stage("v1")
		pending := s.stamp(history.Version{Event: history.Imported, Source: "here"}, v1)
		check(t, s.save(recordFile{Record: s.expect("dev", v0), Pending: &pending}))

		if !moved {
			s.expect("dev", v0)
			continue
		}
		_, err := s.session.Adopt(v1, store.Claim{Name: "dev"})
		check(t, err)
		if versions := s.expect("dev", v0, v1).Versions; versions[1].Source != "here" {
			t.Fatalf("%+v", versions)
		}
	}
}

func TestAStoreWithoutRecordsStartsWithWhatItsNotesTell(t *testing.T) {
	s := newShelf(t)
	plain := func(claim store.Claim, words ...string) store.Metadata {
		adoption, err := s.session.Adopt(s.stage(words...), claim)
		check(t, err)
		return adoption.Environment
	}

	pull := store.Claim{Name: "dev", Origin: store.Origin{Remote: "team", Name: "dev"}}
	v0, v1 := plain(pull, "v0"), plain(pull, "v1")
	plain(store.Claim{Name: "other"}, "unrelated")
	plain(store.Claim{Name: "other"}, "unrelated too")
	mine := plain(store.Claim{Name: "dev"}, "v1", "work")

	current, _ := s.expect("dev", v0, v1, mine).Current()
	if link, _ := current.Link(teamTag); link.ID != v1.ID || !link.Guessed || current.Parent != v1.ID {
		t.Fatalf("%+v", current)
	}
}

func TestARecordFollowsARenameAndGoesWithARemoval(t *testing.T) {
	s := newShelf(t)
	v0, v1 := s.pull("dev", "v0"), s.pull("dev", "v1")

	_, err := s.store.Rename("dev", "work")
	check(t, err)
	s.expect("work", v0, v1)
	check(t, s.Tidy())
	s.expect("work", v0, v1)
	s.expect("dev")

	s.session.Close()
	_, err = s.store.Remove("work", false)
	check(t, err)
	check(t, s.Tidy())
	if names := s.storedNames(); len(names) > 0 {
		t.Fatalf("left %v", names)
	}
}

func TestARollbackDeclinesOnlyWhatItLeft(t *testing.T) {
	s := newShelf(t)
	v0, v1 := s.pull("dev", "v0"), s.pull("dev", "v1")
	s.adopt("dev", history.Version{Event: history.RolledBack}, "v0")

	record := s.expect("dev", v0, v1, v0)
	if seen, _ := (history.Version{Links: record.Seen}).Link(teamTag); !record.Declines(v1.ID) || record.Declines(v0.ID) || seen.ID != v1.ID {
		t.Fatalf("%+v", record)
	}

	v2 := s.pull("dev", "v2")
	if record := s.expect("dev", v0, v1, v0, v2); len(record.Declined) > 0 {
		t.Fatalf("still declined: %v", record.Declined)
	}
}

func FuzzParseRecord(f *testing.F) {
	version := history.Version{ID: store.EnvID{1}, Event: history.Pulled, Links: []history.Link{{Tag: teamTag, ID: store.EnvID{1}}}}
	seed, err := recordFile{Record: history.Record{Versions: []history.Version{version}}, Pending: &version}.encode()
	check(f, err)
	f.Add(seed)

	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := parseRecord(data)
		if err != nil {
			return
		}

		record := file.settled(version.ID)
		record.Add(history.Version{ID: store.EnvID{2}, Event: history.RolledBack})
		if current, _ := record.Current(); current.ID != (store.EnvID{2}) {
			t.Fatalf("the added version is not current: %+v", record)
		}
	})
}
