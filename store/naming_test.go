package store_test

import (
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestTheOlderVersionIsKeptOnlyForAReason(t *testing.T) {
	for reason, prepare := range map[string]func(*store.Store, store.Metadata) error{
		"":            func(*store.Store, store.Metadata) error { return nil },
		"is frozen":   func(s *store.Store, _ store.Metadata) error { _, err := s.SetState("dev", store.Frozen); return err },
		"is archived": func(s *store.Store, _ store.Metadata) error { _, err := s.SetState("dev", store.Archived); return err },
		"has changes": func(s *store.Store, env store.Metadata) error {
			rig.WriteFiles(t, s.Root(), map[string]string{"env/" + env.ID.String() + "/upper/a": "work"})
			return nil
		},
		"has snapshots": func(s *store.Store, env store.Metadata) error {
			_, err := begin(t, s).PutLayer(store.NewSnapshot(env, env.ManifestHash))
			return err
		},
	} {
		s := newStore(t)
		old := add(t, s, "dev", "1").Environment
		rig.Check(t, prepare(s, old))
		notes := strings.Join(add(t, s, "dev", "2").Notes(), "\n")
		after, err := find(t, s, old.ID.Short())
		rig.Check(t, err)
		if reason == "" {
			if after.Name != "" || after.RefCount != 0 {
				t.Errorf("the earlier version is %+v", after)
			}
			continue
		}
		kept := "dev-" + old.ID.Short()
		if string(after.Name) != kept || after.RefCount != 1 || !strings.Contains(notes, reason+", so it stays as "+kept) {
			t.Errorf("%s: the earlier version is %+v, and the user is told %q", reason, after, notes)
		}
		_, err = s.Remove(kept, false)
		wantError(t, err, store.ErrBusy, reason+"; use --force")
		_, err = s.Remove(kept, true)
		rig.Check(t, err)
	}
}

func TestOneTreeUnderTwoNames(t *testing.T) {
	s := newStore(t)
	shared := add(t, s, "a", "1").Environment
	if second := add(t, s, "b", "1"); second.Environment.ID != shared.ID || second.Alias != "b" {
		t.Fatalf("%+v", second)
	}
	add(t, s, "c", "1")
	if removal, err := s.Remove("c", false); err != nil || removal.KeptAs != "a" {
		t.Fatalf("%+v, %v", removal, err)
	}
	newer := add(t, s, "a", "2").Environment
	collect(t, s, store.GCOptions{})
	for name, want := range map[string]store.EnvID{"a": newer.ID, "b": shared.ID, "c": {}} {
		// "c" may be the start of an id.
		if listing, _ := s.List(); len(listing.Holders(store.Name(name))) == 0 != want.IsZero() || !want.IsZero() && listing.Holders(store.Name(name))[0].ID != want {
			t.Errorf("%s belongs to %v", name, listing.Holders(store.Name(name)))
		}
	}
	requireSound(t, s)
}

func TestGoingBackToADroppedVersionRevivesIt(t *testing.T) {
	s := newStore(t)
	first := add(t, s, "dev", "1").Environment
	add(t, s, "dev", "2")
	if back := add(t, s, "dev", "1").Environment; back.ID != first.ID || back.Name != "dev" || back.RefCount != 1 || back.CreatedAt != first.CreatedAt {
		t.Fatalf("%+v", back)
	}
}

func TestAnEnvironmentInUseIsNotRemoved(t *testing.T) {
	s := newStore(t)
	add(t, s, "dev", "1")
	_, err := begin(t, s).Find("dev")
	rig.Check(t, err)
	_, err = s.Remove("dev", true)
	wantError(t, err, store.ErrBusy, "in use by a job")
}
