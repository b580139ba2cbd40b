package store_test

import (
	"fmt"
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestAnotherVersionStopsEveryOperationOfAnOpenStore(t *testing.T) {
	for mention, change := range map[string]func(path string) error{
		"format 3": func(path string) error { return os.WriteFile(path, []byte(`{"format_version": 3}`), 0o600) },
		"has gone": os.Remove,
	} {
		s := newStore(t)
		add(t, s, "dev", "1")
		session := begin(t, s)
		staged := stage(t, session, treeWith(t, "2"))
		rig.Check(t, change(s.Root()+"/store/version"))

		refused := func(_ any, err error) { t.Helper(); wantError(t, err, store.ErrIntegrity, mention) }
		refused(s.List())
		refused(s.Rename("dev", "other"))
		refused(s.SetState("dev", store.Frozen))
		refused(s.Remove("dev", true))
		refused(s.Usage())
		refused(s.GC(t.Context(), store.GCOptions{}))
		refused(session.Adopt(staged, store.Claim{Name: "dev"}))
	}
}

func TestAStoreWithAPartMissingIsNotTakenForANewOne(t *testing.T) {
	for mention, lose := range map[string]func(root string) error{
		"metadata is missing": func(root string) error { return os.RemoveAll(root + "/store/metadata") },
		"has other content":   func(root string) error { return os.RemoveAll(root + "/store") },
		"mount that disk": func(root string) error {
			rig.RemoveAll(root + "/env")
			return os.Symlink("/absent/env", root+"/env")
		},
		"format is unknown": func(root string) error {
			rig.WriteFiles(t, root, map[string]string{"store/metadata/" + store.Sum(nil).String(): `{"of": "another format"}`})
			return os.Remove(root + "/store/version")
		},
	} {
		s := newStore(t)
		add(t, s, "dev", "1")
		rig.Check(t, s.Close())

		rig.Check(t, lose(s.Root()))
		_, err := store.Open(t.Context(), s.Root())
		wantError(t, err, store.ErrIntegrity, mention)
	}
}

func TestALostVersionFileIsWrittenAgainIfTheRecordsAreOurs(t *testing.T) {
	s := newStore(t)
	add(t, s, "dev", "1")
	rig.Check(t, s.Close())
	rig.Check(t, os.Remove(s.Root()+"/store/version"))

	_, err := find(t, openStore(t, s.Root()), "dev")
	rig.Check(t, err)
}

func TestASoundObjectIsLeftAloneAndADamagedOneMended(t *testing.T) {
	s := newStore(t)
	tars, err := begin(t, s).Tars(add(t, s, "dev", "1").Environment)
	rig.Check(t, err)
	path := s.Root() + "/store/objects/" + tars[0].String()

	before, _ := os.Stat(path)
	add(t, s, "dev", "1")
	after, _ := os.Stat(path)
	rig.Equal(t, os.SameFile(before, after), true)

	rig.Check(t, os.WriteFile(path, make([]byte, before.Size()), 0o600))
	add(t, s, "dev", "1")
	requireSound(t, s)
}

func TestAnAliasGoesWhenTheOriginalDestroysOrRenames(t *testing.T) {
	namesOf := func(s *store.Store, env store.Metadata) string {
		listing, err := s.List()
		rig.Check(t, err)
		env, _ = listing.Get(env.ID)
		return fmt.Sprint(listing.Names(env))
	}
	s := newStore(t)
	env := add(t, s, "a", "1").Environment

	add(t, s, "alias", "1")
	rig.RemoveAll(s.Root() + "/env/" + env.ID.String())
	rig.Check(t, os.Remove(s.Root()+"/store/metadata/"+env.ID.String()))
	rig.Equal(t, namesOf(s, add(t, s, "a", "1").Environment), "[a]")

	add(t, s, "alias", "1")
	other := add(t, s, "b", "2").Environment
	other.Name = "alias"
	rig.WriteFiles(t, s.Root(), map[string]string{"store/metadata/" + other.ID.String(): string(other.Encode())})
	rig.Equal(t, namesOf(s, env), "[a]")
	_, err := s.Remove("alias", false)
	rig.Check(t, err)
	rig.Equal(t, namesOf(s, env), "[a]")
}

func TestRecoveryWorksInARootThatIsNotUTF8(t *testing.T) {
	root := rig.TempDir(t) + "/caf\xe9"
	rig.Check(t, openStore(t, root).Close())

	// The log is JSON, which has no way to write that byte.
	entry := fmt.Sprintf(`{"kind":"Build","rollback_steps":[{"RemoveDir":"%s/env/half"}]}`, string([]rune(root)))
	s := openStore(t, rig.WriteFiles(t, root, map[string]string{"store/wal/1.json": entry, "env/half/file": ""}))
	rig.SameLines(t, nil, names(s, "env"))
}

func TestDamagedNotesAreCopiedAsideBeforeTheyAreWrittenAgain(t *testing.T) {
	s := newStore(t)
	add(t, s, "dev", "1")
	const cutShort = `{"twin": "4bfe`
	rig.WriteFiles(t, s.Root(), map[string]string{"aliases.json": cutShort})

	add(t, s, "alias", "1")
	copies := names(s, "damaged")
	rig.Equal(t, len(copies), 1)
	kept, err := os.ReadFile(s.Root() + "/damaged/" + copies[0])
	rig.Check(t, err)
	rig.Equal(t, string(kept), cutShort)
	requireSound(t, s)
}
