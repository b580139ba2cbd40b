package layertar_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

func TestNothingLeadsOutsideTheTarget(t *testing.T) {
	outside := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"victim": "untouched"})
	before := rig.DescribeTree(t, outside)
	for mention, entries := range map[string][]string{
		"leads outside": {"../" + filepath.Base(outside) + "/victim=x"},
		"lies below":    {"link -> " + outside, "link/victim=x"},
		`"l/.wh.victim`: {"l -> " + outside, "l/.wh.victim"},
		"hard link":     {"link -> " + outside, "hard => link/victim"},
		`"../victim"`:   {"hard => ../victim"},
		"names no file": {"dir/", "dir/.wh.."},
	} {
		_, err := unpackInto(t, rig.TempDir(t), layertar.UnpackOptions{}, archive(t), archive(t, entries...))
		wantRefused(t, err, mention)
		_, _, err = normalize(t, archive(t, entries...), layertar.Options{Deletions: true})
		wantRefused(t, err, mention)
	}
	// A name that was a link is replaced, not written through.
	unpack(t, archive(t, "file -> "+outside+"/victim", "dir -> "+outside), archive(t, "file=x", "dir/", "dir/.wh..wh..opq"))
	rig.SameLines(t, before, rig.DescribeTree(t, outside))
}

func TestARealFileNamedLikeAWhiteoutIsRefusedByName(t *testing.T) {
	tree := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"d/x": "1", "d/.wh.x": "2"})
	_, err := layertar.Pack(t.Context(), io.Discard, open(t, tree), layertar.Options{})
	wantRefused(t, err, "d/.wh.x")
	_, _, err = normalize(t, archive(t, "d/x=1", "d/.wh.x=2"), layertar.Options{})
	wantRefused(t, err, "d/.wh.x")
}

func TestBadArchivesAreExplained(t *testing.T) {
	whole := archive(t, "a="+strings.Repeat("x", 2000), "b=1")
	gzip := exec.Command("gzip")
	gzip.Stdin = bytes.NewReader(whole)
	compressed, err := gzip.Output()
	rig.Check(t, err)
	for _, c := range []struct {
		mention string
		input   []byte
	}{
		{"not a tar", nil},
		{"not a tar", []byte("PK\x03\x04")},
		{"not a tar", rig.Noise(1, 5000)},
		{"cut short", whole[:1500]},
		{"cut short", whole[:2560]}, // between two entries
		{"cut short", compressed[:len(compressed)-9]},
		{"deeper than the limit of 256", archive(t, strings.Repeat("d/", 257))},
		{"limit of 255 bytes", archive(t, strings.Repeat("n", 256))},
		{"limit of 4096 bytes", archive(t, strings.Repeat(strings.Repeat("n", 200)+"/", 21))},
	} {
		_, _, err := normalize(t, c.input, layertar.Options{})
		wantRefused(t, err, c.mention)
	}
}

func TestAHugeSparseFileIsRefusedUnread(t *testing.T) {
	dir := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"hole": ""})
	rig.Check(t, os.Truncate(filepath.Join(dir, "hole"), 1<<40))
	made, err := exec.Command("tar", "cS", "-C", dir, "hole").Output()
	rig.Check(t, err)
	_, _, err = normalize(t, made, layertar.Options{})
	wantRefused(t, err, "expands past the limit")
	_, err = unpackInto(t, rig.TempDir(t), layertar.UnpackOptions{}, made)
	wantRefused(t, err, "expands past the limit")
}

func FuzzArchive(f *testing.F) {
	f.Add(archive(f, "a/", "a/f=1", "l -> a", "h => a/f", "a/.wh.x", "a/.wh..wh..opq"))
	f.Add(archive(f, "l -> ..", "l/f=1"))
	f.Fuzz(func(t *testing.T, data []byte) {
		parent := rig.TempDir(t)
		target := filepath.Join(parent, "target")
		rig.Check(t, os.Mkdir(target, 0o755))
		_, _ = unpackInto(t, target, layertar.UnpackOptions{}, data, data)
		if beside, _ := os.ReadDir(parent); len(beside) != 1 {
			t.Fatalf("unpacking wrote beside its target: %v", beside)
		}
		layer, _, err := normalize(t, data, layertar.Options{Deletions: true})
		if err != nil {
			if !errors.Is(err, layertar.ErrRefused) {
				t.Fatalf("unclassified error: %v", err)
			}
			return
		}
		if again, _, err := normalize(t, layer, layertar.Options{Deletions: true}); err != nil || !bytes.Equal(layer, again) {
			t.Fatalf("a layer does not normalize to itself: %v", err)
		}
	})
}
