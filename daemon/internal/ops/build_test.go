package ops

import (
	"errors"
	"os"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestTheSystemDaemonReadsNoProject(t *testing.T) {
	st, err := store.Open(t.Context(), t.TempDir())
	rig.Check(t, err)
	defer st.Close()
	d := New(st, t.TempDir(), true)
	defer d.Stop()

	manifest := "manifest_version = 1\n[base]\nimage = 'env:other'\n"
	folder, err := os.Open(rig.WriteFiles(t, t.TempDir(), map[string]string{"karapace.toml": manifest}))
	rig.Check(t, err)
	defer folder.Close()

	_, buildErr := d.Build(Caller{}, folder, "", nil, dbusapi.BuildOptions{Name: "dev"})
	_, findErr := d.BuiltFrom(folder)
	if !errors.Is(buildErr, store.ErrInvalid) || !errors.Is(findErr, store.ErrInvalid) {
		t.Fatalf("got %v and %v", buildErr, findErr)
	}
}
