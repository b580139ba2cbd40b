package share_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"karapace.org/karapace/transfer/internal/share"
)

// What only a real mount shows is tested in internal/dev/e2e/keeping/disks.

func folderWith(t *testing.T, content string) (folder share.Folder, path string) {
	folder = share.Folder{Root: t.TempDir(), TempDir: t.TempDir()}
	path = filepath.Join(folder.Root, "file.json")
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return folder, path
}

func TestAReaderWaitsOutTheGap(t *testing.T) {
	folder, path := folderWith(t, `"old"`)

	gap, replaced := make(chan struct{}), make(chan error)
	go func() {
		replaced <- folder.Replace("file.json", func() error {
			err := errors.Join(os.Remove(path), os.WriteFile(path+".new", []byte(`"new"`), 0o644))
			close(gap)
			time.Sleep(30 * time.Millisecond)
			return errors.Join(err, os.Rename(path+".new", path))
		})
	}()

	<-gap
	data, err := folder.ReadJSON("file.json", 100)
	if err := errors.Join(err, <-replaced); err != nil || string(data) != `"new"` {
		t.Fatalf("read %q: %v", data, err)
	}
	if left, _ := os.ReadDir(folder.TempDir); len(left) > 0 {
		t.Fatalf("%s was left behind", left[0].Name())
	}
}

func TestTheMarkerOfAKilledWriterCostsOneWaitAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder, path := folderWith(t, "{}")
		waitsFor := func() bool {
			began := time.Now() // This clock moves only by sleeping.
			if _, _, err := folder.Open("file.json"); !errors.Is(err, fs.ErrNotExist) {
				t.Fatal(err)
			}
			return time.Since(began) > 0
		}

		var marker string
		err := folder.Replace("file.json", func() error {
			markers, err := filepath.Glob(folder.TempDir + "/*")
			marker = markers[0]
			return errors.Join(err, os.Remove(path))
		})
		leaveMarker := func(age time.Duration) {
			then := time.Now().Add(-age)
			if err := errors.Join(err, os.WriteFile(marker, nil, 0o644), os.Chtimes(marker, then, then)); err != nil {
				t.Fatal(err)
			}
		}

		leaveMarker(0)
		if first, second := waitsFor(), waitsFor(); !first || second {
			t.Errorf("the first reader waited: %v; the second: %v", first, second)
		}

		// A reader who may not write cannot remove it, and goes by its age.
		leaveMarker(time.Hour)
		if waitsFor() {
			t.Error("a reader waited for an old marker")
		}
	})
}

func TestAnAbsentFileIsAbsent(t *testing.T) {
	folder, _ := folderWith(t, "{}")
	if _, err := folder.ReadLatestJSON("other.json", 100); !errors.Is(err, fs.ErrNotExist) {
		t.Fatal(err)
	}
}

func TestWhatIsNotJSONReachesTheCallerWhoCanSayWhy(t *testing.T) {
	for content, want := range map[string]string{"": "", "{": "{", "\ufeff{}": "\ufeff{}", "[1,2,3,4,5]": "[1,2,3,4,"} {
		folder, _ := folderWith(t, content)
		if data, err := folder.ReadJSON("file.json", 8); err != nil || string(data) != want {
			t.Errorf("%q was read as %q: %v", content, data, err)
		}
	}
}
