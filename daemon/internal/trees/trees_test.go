package trees_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func newForest(t *testing.T, m *daemontest.Machine) *trees.Forest {
	session, err := m.Store.Begin()
	rig.Check(t, err)
	t.Cleanup(session.Close)
	forest := trees.NewForest(jobs.Unlisted(t.Context(), session))
	t.Cleanup(forest.Close)
	return forest
}

func TestStacksThatBeginAlikeShareThatPart(t *testing.T) {
	m := daemontest.New(t)
	m.Import("dev", "usr/base", "v1")
	base := m.Env("dev").Metadata
	m.Commit("dev", "work", "mine")

	forest := newForest(t, m)
	lower, err := forest.Of(base)
	rig.Check(t, err)
	upper, err := forest.Of(m.Env("dev").Metadata)
	rig.Check(t, err)
	rig.Equal(t, upper.Get("/usr").IsDir() && upper.Get("/usr") == lower.Get("/usr"), true)
	rig.Equal(t, upper.Get("/work") != nil && lower.Get("/work") == nil, true)
}

func TestADamagedTarIsReadOnlyForShow(t *testing.T) {
	m := daemontest.New(t)
	m.Import("dev", "base", "sound")
	objects, err := filepath.Glob(m.Store.Root() + "/store/objects/*")
	rig.Check(t, err)
	for _, path := range objects {
		data, err := os.ReadFile(path)
		rig.Check(t, err)
		rig.Check(t, os.Remove(path))
		rig.Check(t, os.WriteFile(path, bytes.ReplaceAll(data, []byte("sound"), []byte("wrong")), 0o600))
	}

	forest := newForest(t, m)
	_, err = forest.Of(m.Env("dev").Metadata)
	daemontest.Refused(t, err, dbusapi.IntegrityFailure, "")

	// Only the very tars that a job has hashed are spared the check.
	forest.Checked = []store.Digest{store.Sum([]byte("another"))}
	_, err = forest.Of(m.Env("dev").Metadata)
	daemontest.Refused(t, err, dbusapi.IntegrityFailure, "")

	forest.Unverified = true
	_, err = forest.Of(m.Env("dev").Metadata)
	rig.Check(t, err)
}
