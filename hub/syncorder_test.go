package hub

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

// uploadOrder is what has to reach the disk, in this order, for a power cut to lose nothing.
var uploadOrder = []struct{ step, call string }{
	{"claim the blob", `f(data)?sync\(.*index.db-wal`},
	{"sync the file", `fsync\(.*/staging/`},
	{"move it into place", `rename.*/staging/.*/content/`},
	{"sync its folder", `fsync\(.*/content/blake3/..>`},
	{"mark it present", `f(data)?sync\(.*index.db-wal`},
	{"enter it", `f(data)?sync\(.*index.db-wal`},
	{"answer", `write\(.*HTTP/1.1 200`},
}

// missingStep returns the first step that the calls do not make in its turn.
func missingStep(calls []string) string {
	for _, want := range uploadOrder {
		at := slices.IndexFunc(calls, regexp.MustCompile(want.call).MatchString)
		if at < 0 {
			return want.step
		}
		calls = calls[at+1:]
	}
	return ""
}

// A kill does not lose the page cache, so this reads the order of the system calls.
func TestAnUploadIsSyncedBeforeItIsAcknowledged(t *testing.T) {
	t.Parallel()
	h, data := hubtest.New(t, ""), rig.Noise(1, 100_000)
	trace := filepath.Join(h.Data, "trace")
	// With -D the hub is the test's own child, and strace ends with it.
	h.Wrapper = []string{rig.Require(t, "strace"), "-D", "-f", "-y", "-o", trace, "-e", "trace=write,sendfile,fsync,fdatasync,/^rename"}
	h.Start()
	h.Get("/absent").Expect(404)
	h.Do("PUT", hubtest.ObjectPath(data), data).Expect(200)
	h.Get(hubtest.ObjectPath(data), "Range: bytes=1-").Expect(206)
	h.Stop()
	text, err := os.ReadFile(trace)
	rig.Check(t, err)
	_, rest, _ := strings.Cut(string(text), "HTTP/1.1 404")
	upload, download, _ := strings.Cut(rest, "HTTP/1.1 206")
	calls := strings.Split(upload, "\n")
	if step := missingStep(calls); step != "" {
		t.Fatalf("the hub did not %s in its turn:\n%s", step, upload)
	}
	for _, want := range uploadOrder {
		if missingStep(slices.DeleteFunc(slices.Clone(calls), regexp.MustCompile(want.call).MatchString)) == "" {
			t.Errorf("the check passes without the step %q", want.step)
		}
	}
	if !strings.Contains(download, "sendfile(") {
		t.Errorf("the download went without sendfile:\n%s", download)
	}
}
