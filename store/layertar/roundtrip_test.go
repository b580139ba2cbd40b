package layertar_test

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

func TestAwkwardTreeComesBackTheSame(t *testing.T) {
	tree := rig.AwkwardTree(t, rig.TempDir(t))
	before := rig.DescribeTree(t, tree)
	layer := pack(t, tree, layertar.Options{})
	rig.SameLines(t, before, rig.DescribeTree(t, tree))
	unpacked := unpack(t, layer)
	rig.SameTree(t, tree, unpacked)
	if !bytes.Equal(layer, pack(t, unpacked, layertar.Options{})) {
		t.Error("the unpacked tree packs to other bytes")
	}
	if again, _, err := normalize(t, layer, layertar.Options{}); err != nil || !bytes.Equal(layer, again) {
		t.Errorf("importing the layer as a tar gives other bytes, or %v", err)
	}
}

// Ids are hashes of these bytes, so they may not change, not even with a new archive/tar.
func TestLayerBytesNeverChange(t *testing.T) {
	tree := rig.AwkwardTree(t, rig.TempDir(t))
	const want = "d917bdd6ca51bec3f204d8a22fec161dd2c3a2c84d211c8001388b64dc0a3038"
	if got := fmt.Sprintf("%x", sha256.Sum256(pack(t, tree, layertar.Options{}))); got != want {
		t.Fatalf("the layer's SHA-256 is %s", got)
	}
}

func TestTimesCountOnlyWhenKept(t *testing.T) {
	tree := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"d/f": "x"})
	before, moment := pack(t, tree, layertar.Options{}), time.Unix(1_700_000_000, 0)
	for _, name := range []string{"d/f", "d"} {
		rig.Check(t, os.Chtimes(filepath.Join(tree, name), moment, moment))
	}
	if !bytes.Equal(before, pack(t, tree, layertar.Options{})) {
		t.Error("a new time changed the layer")
	}
	kept := unpack(t, pack(t, tree, layertar.Options{KeepTimes: true}))
	for _, name := range []string{"d/f", "d"} {
		if info, err := os.Stat(filepath.Join(kept, name)); err != nil || !info.ModTime().Equal(moment) {
			t.Errorf("%s lost its time: %v, %v", name, info.ModTime(), err)
		}
	}
}

func TestTarsAsPeopleMakeThemGiveOneLayer(t *testing.T) {
	rig.Require(t, "bsdtar")
	rig.Require(t, "zstd")
	tree := fixtures.Extract(t, "original/tree.tar.gz", rig.TempDir(t))
	sparse, err := os.Create(filepath.Join(tree, "sparse"))
	rig.Check(t, err)
	_, err = sparse.WriteAt([]byte("end"), 300_000)
	rig.Check(t, err)
	rig.Check(t, sparse.Close())
	want := pack(t, tree, layertar.Options{})
	for _, command := range []string{
		"tar c --format=gnu .", "tar c --format=pax .", "tar c --format=gnu -S .", "tar c --format=pax -S .", "bsdtar c --format=pax .",
		"tar c --owner=7 --label=volume -- *", "tar cP --transform='s,^\\./,/,S' .",
		"find . | sort -r | tar c --no-recursion -T -", // children before their parents
		"tar c . | gzip", "tar c . | xz -1", "tar c . | zstd", "tar c . | pzstd", "bsdtar cj .", "bsdtar cz .", "bsdtar cJ .",
	} {
		shell := exec.Command("sh", "-c", command)
		shell.Dir, shell.Env = tree, append(os.Environ(), "LC_ALL=C.UTF-8")
		made, err := shell.Output()
		rig.Check(t, err)
		if got, _, err := normalize(t, made, layertar.Options{}); err != nil || !bytes.Equal(want, got) {
			t.Errorf("%s: the layer differs from the directory's (error: %v)", command, err)
		}
	}
}

func TestMissingParentsAndRepeatedEntries(t *testing.T) {
	sloppy := archive(t, "a/b/f=old", "kept => a/b/f", "./a/b/f=new", "x=file", "/x/", "x/y=1")
	got, _, err := normalize(t, sloppy, layertar.Options{})
	rig.Check(t, err)
	want := unpack(t, archive(t, "a/", "a/b/", "a/b/f=new", "kept=old", "x/", "x/y=1"))
	rig.SameTree(t, want, unpack(t, got))
	rig.SameTree(t, want, unpack(t, sloppy))
}

func TestTheOriginalsLayerUnpacksAsTarDoes(t *testing.T) {
	layer, want := fixtures.Read(t, "original/tree.layer.tar"), rig.TempDir(t)
	command := exec.Command("tar", "xp", "-C", want)
	command.Stdin = bytes.NewReader(layer)
	rig.Check(t, command.Run())
	rig.SameTree(t, want, unpack(t, layer))
}

func TestWhatIsLeftOutIsCounted(t *testing.T) {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	rig.Check(t, w.WriteHeader(&tar.Header{Name: "null", Typeflag: tar.TypeChar, Devmajor: 1, Devminor: 3}))
	rig.Check(t, w.WriteHeader(&tar.Header{Name: "ping", Mode: 0o755, PAXRecords: map[string]string{
		"SCHILY.xattr.security.capability": "x", "SCHILY.xattr.trusted.a": "b",
	}}))
	rig.Check(t, w.Close())
	const want = "1 device, 2 extended attributes"
	if _, report, err := normalize(t, out.Bytes(), layertar.Options{}); err != nil || report.Omitted() != want {
		t.Errorf("import: %q, %v", report.Omitted(), err)
	}
	dir := rig.TempDir(t)
	if report, err := unpackInto(t, dir, layertar.UnpackOptions{}, out.Bytes()); err != nil || report.Omitted() != want {
		t.Errorf("unpack: %q, %v", report.Omitted(), err)
	}
	socket, err := net.Listen("unix", filepath.Join(dir, "socket"))
	rig.Check(t, err)
	defer socket.Close()
	if report, err := layertar.Pack(t.Context(), io.Discard, open(t, dir), layertar.Options{}); err != nil || report.Omitted() != "1 socket" {
		t.Errorf("pack: %q, %v", report.Omitted(), err)
	}
}

func TestWhiteoutsHideOnlyLowerLayers(t *testing.T) {
	lower := archive(t, "gone=1", "dir/", "dir/old=1", "dir/sub/", "dir/sub/old=1", "stays=1", "becomes-dir=1")
	upper := archive(t, ".wh.gone", "dir/", "dir/.first=2", "dir/sub/new=2", "dir/.wh..wh..opq", "dir/last=2", "becomes-dir/", "own=2", ".wh.own")
	want := unpack(t, archive(t, "becomes-dir/", "dir/.first=2", "dir/last=2", "dir/sub/new=2", "own=2", "stays=1"))
	rig.SameTree(t, want, unpack(t, lower, upper))
}

// Unpacking layers, flattening them, and normalizing each first are three ways to one tree.
func TestRandomLayersAgree(t *testing.T) {
	for seed := range rounds(120) {
		r := rand.New(rand.NewPCG(seed, 0))
		var layers, normalized [][]byte
		var sections []*io.SectionReader
		for range 1 + r.IntN(3) {
			layer := archive(t, randomEntries(r, "", 3)...)
			clean, _, err := normalize(t, layer, layertar.Options{Deletions: true})
			rig.Check(t, err)
			layers, normalized, sections = append(layers, layer), append(normalized, clean), append(sections, section(layer))
		}
		var flat bytes.Buffer
		_, err := layertar.Flatten(t.Context(), &flat, sections)
		rig.Check(t, err)
		want := unpack(t, layers...)
		rig.SameTree(t, want, unpack(t, flat.Bytes()))
		rig.SameTree(t, want, unpack(t, normalized...))
		if difference, err := layertar.Compare(t.Context(), open(t, want), sections, io.Discard); difference != nil || err != nil {
			t.Fatalf("seed %d: a fresh tree differs from its layers: %v, %v", seed, difference, err)
		}
	}
}

func randomEntries(r *rand.Rand, prefix string, depth int) (entries []string) {
	for _, i := range r.Perm(4) {
		name := string(rune('a' + i))
		switch choice := r.IntN(9); {
		case choice < 3 && depth > 0:
			entries = append(append(entries, prefix+name+"/"), randomEntries(r, prefix+name+"/", depth-1)...)
		case choice == 3:
			entries = append(entries, fmt.Sprint(prefix, name, "=", r.Int()), prefix+name+"2 => "+prefix+name)
		case choice == 4:
			entries = append(entries, prefix+name+" -> ../"+name)
		case choice == 5:
			entries = append(entries, prefix+".wh."+name)
		case choice == 6 && i == 0:
			entries = append(entries, prefix+".wh..wh..opq")
		}
	}
	return entries
}

func TestOnlyEqualFilesAreLinkedToTheOlderTree(t *testing.T) {
	large := string(rig.Noise(2, 600_000))
	old := unpack(t, archive(t, "same="+large, "late="+large+"a", "mode=m", "twin=t", "twin2 => twin", "damaged=good"))
	rig.Check(t, os.Chmod(filepath.Join(old, "mode"), 0o600))
	rig.Check(t, os.WriteFile(filepath.Join(old, "damaged"), []byte("evil"), 0))
	rig.Check(t, os.Chtimes(filepath.Join(old, "damaged"), time.Unix(0, 0), time.Unix(0, 0)))
	before := rig.DescribeTree(t, old)

	layer, dir := archive(t, "same="+large, "late="+large+"b", "mode=m", "twin=t", "twin2=t", "damaged=good"), rig.TempDir(t)
	report, err := unpackInto(t, dir, layertar.UnpackOptions{Previous: open(t, old)}, layer)
	rig.Check(t, err)
	rig.SameTree(t, unpack(t, layer), dir)
	rig.SameLines(t, before, rig.DescribeTree(t, old))
	a, _ := os.Stat(filepath.Join(old, "same"))
	b, _ := os.Stat(filepath.Join(dir, "same"))
	if report.Linked != 2 || !os.SameFile(a, b) {
		t.Errorf("%d files were linked; the unchanged one: %v", report.Linked, os.SameFile(a, b))
	}
}
