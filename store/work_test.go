package store_test

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

func upperOf(s *store.Store, env store.Metadata) string {
	return s.Root() + "/env/" + env.ID.String() + "/upper"
}

func openChanges(t *testing.T, session *store.Session, query string) (store.Metadata, *store.Changes) {
	t.Helper()
	env, err := session.Find(query)
	rig.Check(t, err)
	changes, err := session.OpenChanges(t.Context(), env)
	rig.Check(t, err)
	return env, changes
}

// commitAs writes a file in an environment, and does what commit --as does.
func commitAs(t *testing.T, s *store.Store, from string, name store.Name, file string) store.Adoption {
	t.Helper()
	session := begin(t, s)
	defer session.Close()
	env, changes := openChanges(t, session, from)
	defer changes.Close()
	rig.WriteFiles(t, upperOf(s, env), map[string]string{file: "work"})

	tar, _, err := changes.Capture(t.Context(), layertar.CaptureOptions{}, io.Discard)
	rig.Check(t, err)
	_, _, err = session.PutSnapshot(env, tar, "")
	rig.Check(t, err)
	layer, err := session.PutLayer(store.NewLayer(store.DependencyLayer, env.BaseLayer, tar))
	rig.Check(t, err)
	layers := append(slices.Clone(env.DependencyLayers), layer)
	derived, err := session.NewEnvironment(store.NewManifest(), env.BaseLayer, layers, store.LayerKey{})
	rig.Check(t, err)

	handover, err := changes.Handover(tar)
	rig.Check(t, err)
	adoption, err := session.Adopt(derived, store.Claim{Name: name, Handover: handover})
	rig.Check(t, err)
	return adoption
}

func wantNote(t *testing.T, adoption store.Adoption, mention string) {
	t.Helper()
	if notes := strings.Join(adoption.Notes(), "\n"); !strings.Contains(notes, mention) {
		t.Fatalf("wanted a note with %q, got %q", mention, notes)
	}
}

func TestAVersionWhoseWorkIsInItsSuccessorIsHistory(t *testing.T) {
	s := newStore(t)
	add(t, s, "dev", "1")
	for i := range 3 {
		wantNote(t, commitAs(t, s, "dev", "dev", fmt.Sprint(i)), "left for gc")
	}

	report := collect(t, s, store.GCOptions{})
	rig.Equal(t, report.RemovedEnvs, 3)
	rig.Equal(t, report.RemovedObjects, 0)
	rig.Equal(t, len(names(s, "store/layers")), 4) // No snapshot stays for the sake of the base.
	requireSound(t, s)
}

func TestHistoryThatIsWorkedInAgainIsKept(t *testing.T) {
	for name, use := range map[string]func(*store.Store, store.Metadata){
		"a write": func(s *store.Store, old store.Metadata) {
			rig.WriteFiles(t, upperOf(s, old), map[string]string{"a": "more work"})
		},
		"another snapshot": func(s *store.Store, old store.Metadata) {
			session := begin(t, s)
			defer session.Close()
			_, _, err := session.PutSnapshot(old, old.ManifestHash, "")
			rig.Check(t, err)
		},
		"a name, which then moves on": func(s *store.Store, old store.Metadata) {
			_, err := s.Rename(old.ID.String(), "back")
			rig.Check(t, err)
			wantNote(t, add(t, s, "back", "2"), "has changes")
		},
	} {
		s := newStore(t)
		old := add(t, s, "dev", "1").Environment
		commitAs(t, s, "dev", "dev", "a")
		use(s, old)
		if report := collect(t, s, store.GCOptions{}); report.RemovedEnvs != 0 {
			t.Errorf("after %s, gc took it", name)
		}
	}
}

func TestCommittedWorkStaysUntilItHasAnotherCopy(t *testing.T) {
	const reason = "never pushed or saved"
	for name, copyIt := range map[string]func(*store.Session, store.EnvID) error{
		"":     nil,
		"save": (*store.Session).NoteSaved,
		"push": func(s *store.Session, id store.EnvID) error { return s.AddOrigin(id, store.Origin{Remote: "r"}) },
	} {
		s := newStore(t)
		add(t, s, "dev", "1")
		work := commitAs(t, s, "dev", "dev", "a").Environment
		collect(t, s, store.GCOptions{})

		if copyIt != nil {
			rig.Check(t, copyIt(begin(t, s), work.ID))
			wantNote(t, add(t, s, "dev", "2"), "left for gc")
			continue
		}
		_, err := s.Remove("dev", false)
		wantError(t, err, store.ErrBusy, reason)
		wantNote(t, add(t, s, "dev", "2"), reason)
		if report := collect(t, s, store.GCOptions{}); report.RemovedObjects != 0 {
			t.Fatalf("%s: gc took %+v", name, report)
		}
	}
}

func TestOnlyTheLastCopyOfALayerNeedsForce(t *testing.T) {
	s := newStore(t)
	add(t, s, "dev", "1")
	commitAs(t, s, "dev", "a", "a")
	_, err := s.Remove("a", false) // dev has it as a snapshot.
	rig.Check(t, err)

	commitAs(t, s, "dev", "b", "b")
	_, err = s.Remove("dev", true)
	rig.Check(t, err)
	_, err = s.Remove("b", false)
	wantError(t, err, store.ErrBusy, "use --force")
}

func TestCachesAloneAreNoWork(t *testing.T) {
	const bytecode = "lib/__pycache__/json.cpython-311.pyc"
	for note, change := range map[string]func(upper string) error{
		"left for gc":    func(string) error { return nil },
		"has changes":    func(upper string) error { return os.WriteFile(upper+"/lib/__pycache__/notes", nil, 0o644) },
		"has changes,":   func(upper string) error { return os.Mkdir(upper+"/project", 0o755) },
		"has changes, s": func(upper string) error { return os.Chmod(upper+"/lib", 0o700) },
	} {
		s := newStore(t)
		session := begin(t, s)
		tree := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"lib/json.py": ""})
		old, err := session.Adopt(stage(t, session, tree), store.Claim{Name: "dev"})
		rig.Check(t, err)
		_, err = session.Unpack(t.Context(), old.Environment, nil, nil)
		rig.Check(t, err)
		session.Close()

		caches := map[string]string{bytecode: "x", "var/lib/apt/lists/lock": "", "root/.cache/pip/a": "x"}
		rig.Check(t, change(rig.WriteFiles(t, upperOf(s, old.Environment), caches)))
		wantNote(t, add(t, s, "dev", "2"), note)
		rig.Equal(t, collect(t, s, store.GCOptions{}).RemovedEnvs == 1, note == "left for gc")
	}
}

func TestALostMarkerOrFolderDoesNotMakeWorkGarbage(t *testing.T) {
	for name, lose := range map[string]func(folder string) error{
		"its notes":  func(folder string) error { return os.Remove(folder + "/karapace.json") },
		"its folder": os.RemoveAll,
		"the disk of its changes": func(folder string) error {
			rig.RemoveAll(folder + "/upper")
			return os.Symlink("/absent/upper", folder+"/upper")
		},
	} {
		s := newStore(t)
		old := add(t, s, "dev", "1").Environment
		add(t, s, "dev", "2")
		rig.WriteFiles(t, upperOf(s, old), map[string]string{"notes": "work"})

		rig.Check(t, lose(s.Root()+"/env/"+old.ID.String()))
		if report := collect(t, s, store.GCOptions{}); report.RemovedEnvs != 0 {
			t.Errorf("without %s, gc took it", name)
		}
	}
}

// claimWithUpper prepares what an update does: the old version's changes go to a new one.
func claimWithUpper(t *testing.T, session *store.Session) (store.Metadata, store.Claim) {
	old, changes := openChanges(t, session, "dev")
	defer changes.Close()
	rig.WriteFiles(t, upperOf(session.Store(), old), map[string]string{"notes": "work"})
	handover, err := changes.Handover()
	rig.Check(t, err)

	dir, err := session.TempDir()
	rig.Check(t, err)
	upper := rig.WriteFiles(t, dir+"/upper", map[string]string{"notes": "work"})
	return old, store.Claim{Name: "dev", Handover: handover, Upper: upper}
}

func TestChangesComeWithTheNameOrNotAtAll(t *testing.T) {
	s := newStore(t)
	add(t, s, "dev", "1")
	session := begin(t, s)
	newer := stage(t, session, treeWith(t, "2"))

	old, claim := claimWithUpper(t, session)
	rig.WriteFiles(t, upperOf(s, old), map[string]string{"later": "more work"})
	_, err := session.Adopt(newer, claim)
	wantError(t, err, store.ErrBusy, "used in the meantime")
	rig.SameLines(t, []string{old.ID.String()}, names(s, "env"))

	_, claim = claimWithUpper(t, session)
	adoption, err := session.Adopt(newer, claim)
	rig.Check(t, err)
	wantNote(t, adoption, "left for gc")
	rig.SameLines(t, []string{"notes"}, names(s, "env/"+newer.ID.String()+"/upper"))
}

func TestRecoveryGivesParkedChangesOnlyToTheHolderOfTheirName(t *testing.T) {
	for name, wanted := range map[string]bool{"dev": true, "other": false} {
		s := newStore(t)
		env := add(t, s, "dev", "1").Environment
		rig.Check(t, s.Close())

		folder := "env/" + env.ID.String()
		s = openStore(t, rig.WriteFiles(t, s.Root(), map[string]string{
			folder + "/upper-for-" + name + "/notes": "work",
			"store/wal/1.json":                       fmt.Sprintf(`{"kind":"Rebuild","env_id":"%s","rollback_steps":[]}`, env.ID),
		}))
		rig.Equal(t, s.HasChanges(env.ID), wanted)
		rig.Equal(t, slices.Contains(names(s, folder), "upper-for-"+name), false)
	}
}
