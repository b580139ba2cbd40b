package faults_test

import (
	"archive/tar"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"karapace.org/karapace/internal/dev/rig"
)

// cappedMachine has a daemon that the kernel gives no more than 768 MiB of data.
func cappedMachine(t *testing.T) *rig.Machine {
	m := rig.NewMachine(t)
	m.Shell(fmt.Sprintf("prlimit --data=%d --pid %d", 768<<20, m.Daemon.Cmd.Process.Pid))
	return m
}

func writeArchive(t *testing.T, path string, write func(*tar.Writer)) {
	file, err := os.Create(path)
	rig.Check(t, err)
	defer file.Close()
	compressor, err := zstd.NewWriter(file, zstd.WithEncoderLevel(zstd.SpeedFastest))
	rig.Check(t, err)
	archive := tar.NewWriter(compressor)
	write(archive)
	rig.Check(t, archive.Close())
	rig.Check(t, compressor.Close())
}

func TestArchivesPastALimitAreRefusedUnderAMemoryCap(t *testing.T) {
	if !rig.Long() {
		t.Skip("`make test-long` runs this")
	}
	t.Parallel()
	m := cappedMachine(t)
	for mention, write := range map[string]func(*tar.Writer){
		"limit of 2000000 entries": func(w *tar.Writer) {
			// Each entry implies 250 folders.
			for i := range 8100 {
				rig.Check(t, w.WriteHeader(&tar.Header{Name: fmt.Sprint(i, strings.Repeat("/d", 250))}))
			}
		},
		"limit of 256 folders": func(w *tar.Writer) {
			rig.Check(t, w.WriteHeader(&tar.Header{Name: strings.Repeat("d/", 300) + "f"}))
		},
		"expands past the limit": func(w *tar.Writer) {
			rig.Check(t, w.WriteHeader(&tar.Header{Name: "zeros", Size: 1200 << 20}))
			for block := make([]byte, 1<<20); ; {
				if _, err := w.Write(block); err != nil {
					return
				}
			}
		},
	} {
		writeArchive(t, m.Path("input"), write)
		m.Try("import", "input", "dev").Expect(2, mention)
	}
	if left := m.Shell("find " + m.Store + "/store -type f -size +1k"); left != "" || m.Daemon.Exited() {
		t.Errorf("left behind: %s", left)
	}
}

func TestEndlessJSONIsRefusedUnderAMemoryCap(t *testing.T) {
	t.Parallel()
	m := cappedMachine(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		for spaces := strings.Repeat(" ", 64<<10); r.Method == http.MethodGet; {
			if _, err := io.WriteString(w, spaces); err != nil {
				return
			}
		}
	}))
	defer server.Close()
	m.Try("pull", "dev", "--remote", server.URL).Expect(3, "limit of 64 MiB")
	m.Try("pull", strings.Repeat("a", 64), "--remote", server.URL).Expect(3, "limit of 16 MiB")
}
