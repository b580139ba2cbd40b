package assembly

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func daemonOnNewStore(t *testing.T, system bool) *Daemon {
	st, err := store.Open(t.Context(), rig.TempDir(t))
	rig.Check(t, err)
	d := New(st, rig.TempDir(t), system)
	t.Cleanup(func() { d.Jobs.Stop(); _ = st.Close() })
	return d
}

func TestSystemDaemonRefusesRunAndImageFolders(t *testing.T) {
	d := daemonOnNewStore(t, true)
	if _, _, err := d.Sessions.Lease("dev", dbusapi.LeaseOptions{}); !errors.Is(err, store.ErrInvalid) || !strings.Contains(err.Error(), "your own store") {
		t.Errorf("Lease: %v", err)
	}
	dir, err := os.Open(t.TempDir())
	rig.Check(t, err)
	defer dir.Close()
	if _, err := d.Archiver.ImportImage(jobs.Caller{}, dir, "dev", dbusapi.ImportImageOptions{}); !errors.Is(err, store.ErrInvalid) {
		t.Errorf("ImportImage: %v", err)
	}
}

func TestSystemDaemonLendsNoLoginToAnImageImport(t *testing.T) {
	var loggedIn atomic.Bool
	registry := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" {
			loggedIn.Store(true)
		}
		w.Header().Set("WWW-Authenticate", `Basic realm="test"`)
		w.WriteHeader(http.StatusUnauthorized)
	}))
	defer registry.Close()
	host := registry.Listener.Addr().String()
	t.Setenv("DOCKER_CONFIG", rig.WriteFiles(t, t.TempDir(), map[string]string{
		"config.json": fmt.Sprintf(`{"auths": {%q: {"auth": %q}}}`, host, base64.StdEncoding.EncodeToString([]byte("daemon:secret"))),
	}))
	for _, system := range []bool{true, false} {
		d := daemonOnNewStore(t, system)
		job, err := d.Archiver.FetchImage(jobs.Caller{}, host+"/team/base", "dev", dbusapi.FetchImageOptions{})
		rig.Check(t, err)
		rig.Eventually(t, "the job's end", func() bool { return job.Status().State != dbusapi.JobRunning })
		if job.Status().Error != dbusapi.Unauthorized || loggedIn.Load() == system {
			t.Errorf("system %v: sent a login: %v; %s", system, loggedIn.Load(), job.Status().Message)
		}
	}
}
func TestTheSystemDaemonReadsNoProject(t *testing.T) {
	st, err := store.Open(t.Context(), t.TempDir())
	rig.Check(t, err)
	defer st.Close()
	d := New(st, t.TempDir(), true)
	defer d.Jobs.Stop()

	manifest := "manifest_version = 1\n[base]\nimage = 'env:other'\n"
	folder, err := os.Open(rig.WriteFiles(t, t.TempDir(), map[string]string{"karapace.toml": manifest}))
	rig.Check(t, err)
	defer folder.Close()

	_, buildErr := d.Builder.Build(jobs.Caller{}, folder, "", nil, dbusapi.BuildOptions{Name: "dev"})
	_, findErr := d.Builder.BuiltFrom(folder)
	if !errors.Is(buildErr, store.ErrInvalid) || !errors.Is(findErr, store.ErrInvalid) {
		t.Fatalf("got %v and %v", buildErr, findErr)
	}
}
