package splittar

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"testing"
	"testing/iotest"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

var object = Key{1}

func openTree(t testing.TB, dir string) Tree {
	root, err := os.Open(dir)
	rig.Check(t, err)
	t.Cleanup(func() { _ = root.Close() })
	return Tree{Key{2}, root}
}

func section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

func pack(t testing.TB, dir string) []byte {
	var packed bytes.Buffer
	_, err := layertar.Pack(t.Context(), &packed, openTree(t, dir).Root, layertar.Options{})
	rig.Check(t, err)
	return packed.Bytes()
}

func split(t testing.TB, source []byte, home Tree) []byte {
	var file bytes.Buffer
	rig.Check(t, Split(t.Context(), &file, object, section(source), home))
	return file.Bytes()
}

func open(t testing.TB, file []byte, home Tree) *Reader {
	trailer, isSplit, err := ReadTrailer(bytes.NewReader(file), int64(len(file)), object)
	if err != nil || !isSplit {
		t.Fatalf("not a split file: %v", err)
	}
	r := NewReader(section(file), trailer, home.Root)
	t.Cleanup(r.Close)
	return r
}

func requireGives(t *testing.T, r *Reader, want []byte) {
	t.Helper()
	rig.Check(t, iotest.TestReader(io.NewSectionReader(r, 0, 2000), want[:2000]))
	if got, err := io.ReadAll(io.NewSectionReader(r, 0, r.Size+1)); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes of %d, or other ones: %v", len(got), len(want), err)
	}
}

func TestAnAwkwardTreeIsReadBackFromItsFiles(t *testing.T) {
	dir := rig.AwkwardTree(t, rig.TempDir(t))
	source, home := pack(t, dir), openTree(t, dir)
	file := split(t, source, home)

	requireGives(t, open(t, file, home), source)
	if len(file) > len(source)-690_000 || !bytes.Contains(file, []byte("nobody reads this")) {
		t.Errorf("%d bytes are kept of %d, which should be all but the files that can be read", len(file), len(source))
	}
}

// Each file is the same in the tree, changed, gone, or outside it behind a link.
func TestAnyRangeOfAnyTarIsReadBack(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		files := map[string]string{}
		for i := range 1 + random.IntN(20) {
			files[fmt.Sprintf("d%d/f", i)] = string(rig.Noise(random.Uint64(), random.IntN(1<<random.IntN(22))))
		}
		dir, outside := rig.WriteFiles(t, rig.TempDir(t), files), rig.TempDir(t)
		source := pack(t, dir)
		source = source[:len(source)-random.IntN(2)*random.IntN(len(source))]

		for _, name := range slices.Sorted(maps.Keys(files)) {
			switch folder := "/" + path.Dir(name); random.IntN(6) {
			case 0:
				rig.WriteFiles(t, dir, map[string]string{name: string(rig.Noise(seed, len(files[name])))})
			case 1:
				rig.Check(t, os.RemoveAll(dir+folder))
			case 2:
				rig.Check(t, errors.Join(os.Rename(dir+folder, outside+folder), os.Symlink(outside+folder, dir+folder)))
			}
		}
		home := openTree(t, dir)
		r := open(t, split(t, source, home), home)
		rig.Check(t, os.RemoveAll(outside))

		for range 50 {
			offset := random.IntN(len(source))
			got := make([]byte, random.IntN(len(source)-offset+1))
			if _, err := r.ReadAt(got, int64(offset)); err != nil || !bytes.Equal(got, source[offset:][:len(got)]) {
				t.Fatalf("seed %d: %d bytes at %d are wrong: %v", seed, len(got), offset, err)
			}
		}
	}
}

func TestMovingKeepsSharedFilesOutAndDamageFindable(t *testing.T) {
	big := func(seed uint64) string { return string(rig.Noise(seed, 300_000)) }
	files := map[string]string{"changed": big(1), "gone": "gone", "own": big(2), "shared": big(3)}
	dir, next := rig.WriteFiles(t, rig.TempDir(t), files), rig.TempDir(t)
	source, home, heir := pack(t, dir), openTree(t, dir), openTree(t, next)
	before := open(t, split(t, source, home), home)

	rig.Check(t, errors.Join(os.Link(dir+"/shared", next+"/shared"), os.Remove(dir+"/gone")))
	rig.WriteFiles(t, dir, map[string]string{"changed": big(4)})
	var moved bytes.Buffer
	rig.Check(t, Move(t.Context(), &moved, before, heir))
	if moved.Len() < 600_000 || moved.Len() > 610_000 {
		t.Errorf("the file has %d bytes, and should have two of the three large files", moved.Len())
	}

	for _, r := range []*Reader{before, open(t, moved.Bytes(), heir)} {
		damaged, err := r.Damaged(t.Context())
		rig.Check(t, err)
		var found []string
		for _, span := range damaged {
			found = append(found, string(source[span.Offset:][:span.Size]))
		}
		if !slices.Equal(found, []string{files["changed"], files["gone"]}) {
			t.Errorf("damaged: %v", damaged)
		}
	}
}

// Whatever a file holds, reading it ends without a panic, and a file of another object is not taken.
func FuzzReader(f *testing.F) {
	dir := rig.WriteFiles(f, rig.TempDir(f), map[string]string{"a": "1", "b/c": "22"})
	home := openTree(f, dir)
	f.Add(split(f, pack(f, dir), home))

	f.Fuzz(func(t *testing.T, file []byte) {
		trailer, isSplit, _ := ReadTrailer(bytes.NewReader(file), int64(len(file)), object)
		if !isSplit {
			return
		}
		if _, isOthers, _ := ReadTrailer(bytes.NewReader(file), int64(len(file)), Key{9}); isOthers {
			t.Fatal("it stands for two objects")
		}
		r := NewReader(section(file), trailer, home.Root)
		defer r.Close()
		if n, err := io.Copy(io.Discard, io.NewSectionReader(r, 0, r.Size)); err == nil && n != r.Size {
			t.Fatalf("read %d bytes of %d", n, r.Size)
		}
	})
}
