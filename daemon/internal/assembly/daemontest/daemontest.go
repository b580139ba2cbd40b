// Package daemontest gives a quick test all the daemon's parts on a new store, with no process and no bus.
// No program links it.
package daemontest

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly"
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

// User is the caller of every operation.
var User jobs.Caller

// Machine is one user's store and daemon. Its helpers end the test when they fail.
type Machine struct {
	*assembly.Daemon
	Store   *store.Store
	Catalog *catalog.Catalog
	// Remote is a directory that a team shares.
	Remote dbusapi.RemoteOptions

	t     *testing.T
	ended chan struct{}
}

// New returns a machine with an empty store, and a remote that nobody has pushed to.
func New(t *testing.T) *Machine {
	st, err := store.Open(t.Context(), rig.TempDir(t))
	rig.Check(t, err)

	m := &Machine{Daemon: assembly.New(st, rig.TempDir(t), false), Store: st, t: t, ended: make(chan struct{}, 1)}
	m.Catalog, m.Remote.Remote = m.Names.Catalog, rig.TempDir(t)+"/remote"
	m.Jobs.Observe(bell{ended: m.ended})
	t.Cleanup(func() {
		m.Jobs.Stop()
		rig.Check(t, st.Close())
	})
	return m
}

// Colleague returns a new machine with the same remote.
func (m *Machine) Colleague() *Machine {
	other := New(m.t)
	other.Remote = m.Remote
	return other
}

type bell struct {
	jobs.Deaf
	ended chan<- struct{}
}

func (b bell) JobFinished(*jobs.Job) {
	select {
	case b.ended <- struct{}{}:
	default:
	}
}

// Wait takes what an operation returns, and gives its refusal or its job's failure as a client would see it.
func (m *Machine) Wait(job *jobs.Job, err error) error {
	if err != nil {
		return jobs.Classify(err)
	}
	for job.Status().State == dbusapi.JobRunning {
		<-m.ended
	}
	if status := job.Status(); status.State != dbusapi.JobSucceeded {
		return status.Error.With("%s", status.Message)
	}
	return nil
}

// Must is Wait for an operation that has to succeed. It returns the job's result.
func (m *Machine) Must(job *jobs.Job, err error) dbusapi.Dict {
	m.t.Helper()
	rig.Check(m.t, m.Wait(job, err))
	return job.Status().Result
}

// As decodes a job's result.
func As[R any](t testing.TB, dict dbusapi.Dict) (result R) {
	t.Helper()
	rig.Check(t, dbusapi.Unmarshal(dict, &result, true))
	return result
}

// Refused ends the test unless err has that name for a client, and mentions a text.
func Refused(t testing.TB, err error, name dbusapi.ErrorName, mention string) {
	t.Helper()
	if err == nil || !errors.Is(jobs.Classify(err), name) || !strings.Contains(err.Error(), mention) {
		t.Fatalf("got the error %v, wanted %s with %q", err, name, mention)
	}
}

// Open opens a file or a folder until the test ends.
func (m *Machine) Open(path string) *os.File {
	m.t.Helper()
	file, err := os.Open(path)
	rig.Check(m.t, err)
	m.t.Cleanup(func() { _ = file.Close() }) // A job may have closed it.
	return file
}

// Env looks an environment up.
func (m *Machine) Env(query string) catalog.Found {
	m.t.Helper()
	found, err := m.Catalog.Find(query)
	rig.Check(m.t, err)
	return found
}

// Import gives a name a version made of paths, each followed by its content.
func (m *Machine) Import(name string, files ...string) store.EnvID {
	m.t.Helper()
	m.Must(m.Archiver.Import(User, m.Open(rig.WriteTree(m.t, files...)), name, dbusapi.ImportOptions{}))
	return m.Env(name).ID
}

// Publish imports a version and pushes it.
func (m *Machine) Publish(name string, files ...string) store.EnvID {
	m.t.Helper()
	id := m.Import(name, files...)
	m.Must(m.Transfers.Push(User, name, dbusapi.PushOptions{RemoteOptions: m.Remote}))
	return id
}

// Pull fetches a tag or an id.
func (m *Machine) Pull(ref string) {
	m.t.Helper()
	m.Must(m.Transfers.Pull(User, ref, dbusapi.PullOptions{RemoteOptions: m.Remote}))
}

// Changes returns the folder with an environment's uncommitted changes.
func (m *Machine) Changes(query string) string {
	m.t.Helper()
	return filepath.Join(m.Store.Root(), "env", m.Env(query).ID.String(), "upper")
}

// Write leaves a file in an environment, as a session would.
func (m *Machine) Write(query, path, content string) {
	m.t.Helper()
	rig.WriteFiles(m.t, m.Changes(query), map[string]string{path: content})
}

// Commit writes a file, and moves the name to a version that has it in a new layer.
func (m *Machine) Commit(name, path, content string) store.EnvID {
	m.t.Helper()
	m.Write(name, path, content)
	m.Must(m.Workspace.Commit(User, name, dbusapi.CommitOptions{As: name}))
	return m.Env(name).ID
}

// Committed exports an environment, and describes the files at the top of its tree.
func (m *Machine) Committed(query string) string {
	m.t.Helper()
	dir := rig.TempDir(m.t)
	m.Must(m.Archiver.Export(User, query, m.Open(dir), dbusapi.ExportOptions{}))
	return Files(m.t, dir)
}

// Files describes the files at the top of a folder, if that exists, as in "base=v1 work=mine".
func Files(t testing.TB, dir string) string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	if !errors.Is(err, os.ErrNotExist) {
		rig.Check(t, err)
	}

	var files []string
	for _, entry := range entries {
		if entry.Type().IsRegular() {
			content, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			rig.Check(t, err)
			files = append(files, entry.Name()+"="+string(content))
		}
	}
	return strings.Join(files, " ")
}
