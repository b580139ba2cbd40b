package store_test

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func openStore(t testing.TB, root string) *store.Store {
	t.Helper()
	s, err := store.Open(context.Background(), root)
	rig.Check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func newStore(t testing.TB) *store.Store { return openStore(t, rig.TempDir(t)) }

func begin(t testing.TB, s *store.Store) *store.Session {
	t.Helper()
	session, err := s.Begin()
	rig.Check(t, err)
	t.Cleanup(session.Close)
	return session
}

// stage stores a tree's objects and layer, as an import does before it commits.
func stage(t testing.TB, session *store.Session, tree string) store.Metadata {
	t.Helper()
	dir, err := os.Open(tree)
	rig.Check(t, err)
	defer dir.Close()
	tar, err := session.WriteObject(func(w io.Writer) error {
		_, err := layertar.Pack(t.Context(), w, dir, layertar.Options{})
		return err
	})
	rig.Check(t, err)
	base, err := session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, tar))
	rig.Check(t, err)
	env, err := session.NewEnvironment(store.NewManifest(), base, nil, store.LayerKey{})
	rig.Check(t, err)
	return env
}

func treeWith(t testing.TB, content string) string {
	return rig.WriteFiles(t, rig.TempDir(t), map[string]string{"file": content, "common": "in every version"})
}

// add imports a small tree.
func add(t testing.TB, s *store.Store, name store.Name, content string) store.Adoption {
	t.Helper()
	session := begin(t, s)
	defer session.Close()
	adoption, err := session.Adopt(stage(t, session, treeWith(t, content)), store.Claim{Name: name})
	rig.Check(t, err)
	return adoption
}

func find(t testing.TB, s *store.Store, query string) (store.Metadata, error) {
	listing, err := s.List()
	rig.Check(t, err)
	return listing.Find(query)
}

func collect(t testing.TB, s *store.Store, opts store.GCOptions) store.GCReport {
	t.Helper()
	report, err := s.GC(t.Context(), opts)
	rig.Check(t, err)
	return report
}

func requireSound(t testing.TB, s *store.Store) {
	t.Helper()
	report, err := s.Verify(t.Context(), nil)
	if err != nil || len(report.Problems) > 0 {
		t.Fatalf("verify: %v, %v", report.Problems, err)
	}
}

func names(s *store.Store, dir string) (found []string) {
	entries, _ := os.ReadDir(filepath.Join(s.Root(), dir))
	for _, entry := range entries {
		found = append(found, entry.Name())
	}
	return found
}

func wantError(t testing.TB, err, class error, mention string) {
	t.Helper()
	if !errors.Is(err, class) || !strings.Contains(err.Error(), mention) {
		t.Fatalf("wanted %q that mentions %q, got: %v", class, mention, err)
	}
}
