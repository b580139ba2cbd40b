package store_test

import (
	"context"
	"io"
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func compactStore(t *testing.T) *store.Store {
	s := newStore(t)
	_, err := s.Layout().Compact(t.Context(), nil)
	rig.Check(t, err)
	return s
}

func tarOf(t *testing.T, s *store.Store, env store.Metadata) store.Digest {
	session := begin(t, s)
	defer session.Close()
	tars, err := session.Tars(env)
	rig.Check(t, err)
	return tars[len(tars)-1]
}

func isSplit(t *testing.T, s *store.Store, tar store.Digest) bool {
	data, err := os.ReadFile(s.Root() + "/store/objects/" + tar.String())
	rig.Check(t, err)
	return store.Sum(data) != tar
}

func TestAnOpenObjectFollowsItsFiles(t *testing.T) {
	s := compactStore(t)
	first, _ := pull(t, s, "1", "dev", "dev")
	tar := tarOf(t, s, first)
	rig.Equal(t, isSplit(t, s, tar), true)
	object, err := begin(t, s).OpenObject(tar)
	rig.Check(t, err)
	defer object.Close()

	for _, next := range []string{"2", "3", "4"} {
		if next == "4" {
			_, err := s.Layout().Undo(t.Context(), nil)
			rig.Check(t, err)
		}
		current, _ := pull(t, s, next, "dev", "dev")
		rig.Equal(t, [2]int{linksOf(s, first), linksOf(s, current)}, [2]int{0, 1})

		data, err := io.ReadAll(object.Unverified())
		rig.Check(t, err)
		rig.Equal(t, store.Sum(data), tar)
	}
	rig.Equal(t, isSplit(t, s, tar), false)
	requireSound(t, s)
}

// The base is split in the tree that hides one of its files, and must outlive that tree.
func TestABaseOutlivesTheTreeThatHadItsFiles(t *testing.T) {
	s := compactStore(t)
	onBase := func(name store.Name) store.Metadata {
		session := begin(t, s)
		defer session.Close()
		base, top := stage(t, session, treeWith(t, "base")), stage(t, session, treeWith(t, string(name)+"...."))
		layer, err := session.PutLayer(store.NewLayer(store.DependencyLayer, base.BaseLayer, tarOf(t, s, top)))
		rig.Check(t, err)
		env, err := session.NewEnvironment(store.NewManifest(), base.BaseLayer, []store.LayerKey{layer}, store.LayerKey{})
		rig.Check(t, err)
		_, err = session.Unpack(t.Context(), env, nil, nil)
		rig.Check(t, err)
		adoption, err := session.Adopt(env, store.Claim{Name: name})
		rig.Check(t, err)
		rig.Check(t, session.LinkLower(env))
		return adoption.Environment
	}
	first, second := onBase("first"), onBase("second")

	_, err := s.Remove("first", true)
	rig.Check(t, err)
	collect(t, s, store.GCOptions{})
	rig.Equal(t, [2]int{linksOf(s, first), linksOf(s, second)}, [2]int{0, 1})
	requireSound(t, s)
}

func TestAnUndoThatWasStoppedIsNotUndoneByGC(t *testing.T) {
	s := compactStore(t)
	one, _ := pull(t, s, "1", "one", "one")
	two, _ := pull(t, s, "2", "two", "two")
	splits := func() (n int) {
		for _, env := range []store.Metadata{one, two} {
			if isSplit(t, s, tarOf(t, s, env)) {
				n++
			}
		}
		return n
	}

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	_, err := s.Layout().Undo(ctx, func(done, _ int64) {
		if done > 0 {
			stop()
		}
	})
	wantError(t, err, context.Canceled, "")
	collect(t, s, store.GCOptions{})
	rig.Equal(t, splits(), 1)
	requireSound(t, s)

	_, err = s.Layout().Compact(t.Context(), nil)
	rig.Check(t, err)
	rig.Equal(t, splits(), 2)
}

func TestADamagedTarIsNotSplit(t *testing.T) {
	s := newStore(t)
	env, _ := pull(t, s, "1", "dev", "dev")
	path := s.Root() + "/store/objects/" + tarOf(t, s, env).String()
	data, err := os.ReadFile(path)
	rig.Check(t, err)
	data[len(data)-1] = 1
	rig.Check(t, os.WriteFile(path, data, 0o600))

	done, err := s.Layout().Compact(t.Context(), nil)
	wantError(t, err, store.ErrIntegrity, path)
	rig.Equal(t, done.Objects, 0)
}
