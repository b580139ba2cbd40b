package layertar_test

import (
	"bytes"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

// meddler runs a function when the first bytes of a layer arrive, which is in the middle of its first large file.
type meddler struct{ meddle func() }

func (m *meddler) Write(p []byte) (int, error) {
	if m.meddle != nil {
		m.meddle()
		m.meddle = nil
	}
	return len(p), nil
}

func TestAFileThatIsRewrittenWhileItIsPackedIsAnError(t *testing.T) {
	const size = 2 << 20
	for _, hidesIt := range []bool{false, true} {
		dir := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"data/base": strings.Repeat("a", size)})
		rewriter := func() io.Writer {
			return &meddler{func() {
				file, err := os.OpenFile(dir+"/data/base", os.O_RDWR, 0)
				rig.Check(t, err)
				defer file.Close()
				before, _ := file.Stat()
				_, err = file.Write(rig.Noise(uint64(time.Now().UnixNano()), size))
				rig.Check(t, err)
				if hidesIt {
					rig.Check(t, os.Chtimes(file.Name(), before.ModTime(), before.ModTime()))
				}
			}}
		}

		_, imported := layertar.Pack(t.Context(), rewriter(), open(t, dir), layertar.Options{})
		_, committed := layertar.Upper{Dir: open(t, dir)}.Capture(t.Context(), rewriter(), layertar.CaptureOptions{})
		for _, err := range []error{imported, committed} {
			if err == nil || !strings.Contains(err.Error(), `"data/base" changed`) {
				t.Errorf("with the time put back: %t; got %v", hidesIt, err)
			}
		}
	}
}

func TestANewLinkToAFileIsNoRewrite(t *testing.T) {
	dir := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"large": strings.Repeat("a", 2<<20)})
	link := &meddler{func() { rig.Check(t, os.Link(dir+"/large", rig.TempDir(t)+"/backup")) }}
	_, err := layertar.Pack(t.Context(), link, open(t, dir), layertar.Options{})
	rig.Check(t, err)
}

func capture(t *testing.T, dir string, exclude ...string) ([]byte, layertar.Captured) {
	t.Helper()
	var out bytes.Buffer
	captured, err := layertar.Upper{Dir: open(t, dir)}.Capture(t.Context(), &out, layertar.CaptureOptions{Exclude: exclude})
	rig.Check(t, err)
	return out.Bytes(), captured
}

func TestACaptureKeepsExactTimesAndComesBackTheSame(t *testing.T) {
	dir, moment := rig.AwkwardTree(t, rig.TempDir(t)), time.Unix(1_700_000_000, 123_456_789)
	rig.Check(t, os.Chtimes(dir+"/bad\xffname", moment, moment))

	layer, _ := capture(t, dir)
	restored := unpack(t, layer)
	rig.SameTree(t, dir, restored)
	info, err := os.Stat(restored + "/bad\xffname")
	rig.Check(t, err)
	rig.Equal(t, info.ModTime().UnixNano(), moment.UnixNano())

	again, _ := capture(t, restored)
	rig.Equal(t, bytes.Equal(layer, again), true)
}

func TestExcludedPathsAreLeftOutAndCounted(t *testing.T) {
	dir := unpack(t, archive(t,
		"a/key.pem=k", "a/same => a/key.pem", "root/.ssh/id=k", "srv/tmp/kept=1", "tmp/x=1", "var/cache/apt/x=1", "odd[1]=1"))

	layer, captured := capture(t, dir, "*.pem", "/root/.ssh/", "tmp/*", "/var/cache/apt", "odd[1]", "/typo")
	rig.SameTree(t, unpack(t, archive(t, "a/same=k", "root/", "srv/tmp/kept=1", "tmp/", "var/cache/")), unpack(t, layer))
	rig.Equal(t, [2]int64{captured.Excluded, captured.ExcludedWork}, [2]int64{5, 4})
	rig.SameLines(t, []string{"/typo"}, captured.Unmatched)

	for _, bad := range []string{"[", "/", ""} {
		opts := layertar.CaptureOptions{Exclude: []string{bad}}
		_, err := layertar.Upper{Dir: open(t, dir)}.Capture(t.Context(), io.Discard, opts)
		wantRefused(t, err, "not a pattern")
	}
}

// stacked rewrites an image's tars as an import does.
func stacked(t testing.TB, archives ...[]byte) (layers [][]byte, err error) {
	var stack layertar.Stack
	for _, data := range archives {
		var out bytes.Buffer
		if _, err := stack.Normalize(t.Context(), &out, section(data), layertar.Options{}); err != nil {
			return nil, err
		}
		stack.Push(section(out.Bytes()))
		layers = append(layers, out.Bytes())
	}
	return layers, nil
}

func TestAnImageThatLeansOnNothingKeepsItsLayers(t *testing.T) {
	archives := [][]byte{
		archive(t, "etc/", "etc/a=1", "lib -> usr/lib", "usr/lib/a=1"),
		archive(t, "etc/b=2", "etc/.wh.a", "lib/", "lib/b=2", "new/c=3", "new/d => new/c"),
	}
	layers, err := stacked(t, archives...)
	rig.Check(t, err)
	for i, data := range archives {
		alone, _, err := normalize(t, data, layertar.Options{Deletions: true})
		rig.Check(t, err)
		rig.Equal(t, bytes.Equal(alone, layers[i]), true)
	}
}

func TestLinksOfAnImageStayInsideItsRoot(t *testing.T) {
	outside := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"victim": "untouched"})
	before := rig.DescribeTree(t, outside)
	lower := archive(t, "out -> "+outside, "up -> ../../../.."+outside, "loop -> loop")

	layers, err := stacked(t, lower, archive(t, "out/victim=x", "up/other=y"))
	rig.Check(t, err)
	rig.Equal(t, contents(t, unpack(t, layers...)+outside)["other"], "y")
	rig.SameLines(t, before, rig.DescribeTree(t, outside))

	_, err = stacked(t, lower, archive(t, "hard => out/victim"))
	wantRefused(t, err, "hard link")
	_, err = stacked(t, lower, archive(t, "loop/file=x"))
	wantRefused(t, err, "loop of symbolic links")
}

func FuzzStack(f *testing.F) {
	f.Add(archive(f, "d/f=1", "h => d/f", "l -> d"), archive(f, "l/g=2", "i => l/f", "l/.wh.f", "d/.wh..wh..opq"))
	f.Fuzz(func(t *testing.T, lower, upper []byte) {
		layers, err := stacked(t, lower, upper)
		if err != nil {
			wantRefused(t, err, "")
			return
		}
		// A layer that stands alone is its own normal form.
		if again, _, err := normalize(t, layers[1], layertar.Options{Deletions: true}); err != nil || !bytes.Equal(layers[1], again) {
			t.Fatalf("the upper layer does not stand alone: %v", err)
		}
	})
}

func TestWhatCountsAsACache(t *testing.T) {
	for path, want := range map[string]bool{
		"usr/lib/python3/__pycache__": true, "/a/__pycache__/m.cpython-311.pyc": true, "a/__pycache__/notes": false,
		"a/shipped.pyc": false, "var/lib/apt/lists/lock": true, "var/lib/apt/lists.mine": false, "var/lib/apt": false,
		"home/ada/.cache/pip/x": true, "home/.cache/pip": false, "root/.cache/huggingface/token": false, "tmp/x": false,
	} {
		if layertar.IsCache(path) != want {
			t.Errorf("%s: wanted %t", path, want)
		}
	}
}
