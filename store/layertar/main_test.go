package layertar_test

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func open(t testing.TB, dir string) *os.File {
	t.Helper()
	file, err := os.Open(dir)
	rig.Check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

func pack(t testing.TB, dir string, opts layertar.Options) []byte {
	t.Helper()
	var out bytes.Buffer
	_, err := layertar.Pack(t.Context(), &out, open(t, dir), opts)
	rig.Check(t, err)
	return out.Bytes()
}

// normalize does what an import of a tar does.
func normalize(t testing.TB, archive []byte, opts layertar.Options) ([]byte, layertar.Report, error) {
	plain, err := layertar.Decompress(bytes.NewReader(archive))
	if err == nil {
		archive, err = io.ReadAll(plain)
	}
	if err != nil {
		return nil, layertar.Report{}, err
	}
	var out bytes.Buffer
	report, err := layertar.Normalize(t.Context(), &out, section(archive), opts)
	return out.Bytes(), report, err
}

func unpackInto(t testing.TB, dir string, opts layertar.UnpackOptions, layers ...[]byte) (layertar.Report, error) {
	var openers []layertar.Opener
	for _, layer := range layers {
		openers = append(openers, func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(layer)), nil })
	}
	return layertar.Unpack(t.Context(), open(t, dir), openers, opts)
}

func unpack(t testing.TB, layers ...[]byte) string {
	t.Helper()
	dir := rig.TempDir(t)
	_, err := unpackInto(t, dir, layertar.UnpackOptions{}, layers...)
	rig.Check(t, err)
	return dir
}

// archive makes a tar from lines such as "dir/", "file=content", "link -> target" and "hard => target".
func archive(t testing.TB, entries ...string) []byte {
	t.Helper()
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, line := range entries {
		h, content := tar.Header{Name: line, Typeflag: tar.TypeDir, Mode: 0o755}, ""
		if name, target, ok := strings.Cut(line, " -> "); ok {
			h.Name, h.Linkname, h.Typeflag = name, target, tar.TypeSymlink
		} else if name, target, ok := strings.Cut(line, " => "); ok {
			h.Name, h.Linkname, h.Typeflag = name, target, tar.TypeLink
		} else if !strings.HasSuffix(line, "/") {
			h.Name, content, _ = strings.Cut(line, "=")
			h.Typeflag, h.Mode, h.Size = tar.TypeReg, 0o644, int64(len(content))
		}
		rig.Check(t, w.WriteHeader(&h))
		_, err := io.WriteString(w, content)
		rig.Check(t, err)
	}
	rig.Check(t, w.Close())
	return out.Bytes()
}

func wantRefused(t *testing.T, err error, mention string) {
	t.Helper()
	if !errors.Is(err, layertar.ErrRefused) || !strings.Contains(err.Error(), mention) {
		t.Fatalf("wanted a refusal that mentions %q, got: %v", mention, err)
	}
}

// rounds returns how many seeds a property test tries: all, or a fifth under -short.
func rounds(all uint64) uint64 {
	if testing.Short() {
		return all / 5
	}
	return all
}
