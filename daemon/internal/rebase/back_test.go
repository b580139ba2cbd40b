package rebase_test

import (
	"os"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func goBackWithWork(t *testing.T, m *daemontest.Machine, number, wantCommitted string) {
	t.Helper()
	m.Write("dev", "draft", "mine")
	m.Must(m.Updater.Rollback(daemontest.User, "dev", number, dbusapi.RollbackOptions{KeepWork: true}, nil))
	rig.Equal(t, m.Committed("dev"), wantCommitted)
	rig.Equal(t, daemontest.Files(t, m.Changes("dev")), "draft=mine")
}

func TestGoingBackOnOneBaseUndoesCommits(t *testing.T) {
	m := daemontest.New(t)
	m.Import("dev", "base", "v1")
	m.Commit("dev", "early", "mine")
	m.Commit("dev", "late", "mine")
	goBackWithWork(t, m, "2", "base=v1 early=mine")
}

func TestGoingBackToAnotherBaseTakesThePresentCommitsAlong(t *testing.T) {
	m := daemontest.New(t)
	m.Import("dev", "base", "v1")
	m.Commit("dev", "early", "mine")
	m.Import("dev", "base", "v2")
	m.Commit("dev", "late", "mine")
	goBackWithWork(t, m, "2", "base=v1 late=mine")
}
