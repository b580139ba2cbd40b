package layertar_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

func TestEachChangeToATreeIsFoundByItsPath(t *testing.T) {
	layer := pack(t, rig.AwkwardTree(t, rig.TempDir(t)), layertar.Options{})
	for script, want := range map[string]string{
		"true": "",
		"printf x | dd of=large seek=699999 bs=1 conv=notrunc": "large",
		"echo more >> empty":                     "empty",
		"chmod -x bin/tool":                      "bin/tool",
		"rm a/b":                                 "a/b",
		"ln -sfn /etc/group absolute":            "absolute",
		"rm three; echo other > three":           "three",
		"rmdir sticky; ln -s a sticky":           "sticky",
		"rm fifo; install -m 640 /dev/null fifo": "fifo",
		"touch extra":                            ".",
	} {
		dir := unpack(t, layer)
		change := exec.Command("sh", "-ec", script)
		change.Dir = dir
		rig.Check(t, change.Run())
		difference, err := layertar.Compare(t.Context(), open(t, dir), []*io.SectionReader{section(layer)}, io.Discard)
		rig.Check(t, err)
		if difference == nil && want != "" || difference != nil && difference.Path != want {
			t.Errorf("after %q: got %v, want a difference at %q", script, difference, want)
		}
	}
}

// Whatever layers a remote sends, verify never takes a tree that was just unpacked for a damaged one.
func FuzzAFreshTreeAgreesWithItsLayers(f *testing.F) {
	f.Add([]byte{0, 1, 9, 18, 255, 3, 12, 21, 255, 4, 5, 14})
	f.Add([]byte{12, 255, 34, 16}) // A whiteout below a folder, and then one of the folder.
	paths := []string{"a", "b", "a/a", "a/b", "b/a", "a/a/b"}
	f.Fuzz(func(t *testing.T, program []byte) {
		var layers [][]byte
		var sections []*io.SectionReader
		for steps := range bytes.SplitSeq(program[:min(len(program), 24)], []byte{255}) {
			var entries []string
			for i, step := range steps {
				name, other := paths[int(step)/6%6], paths[int(step)/36%6]
				dir, base := path.Split(name)
				entries = append(entries, []string{name + "/", fmt.Sprint(name, "=", len(layers), i), name + " -> " + other, name + " => " + other, dir + ".wh." + base, dir + ".wh..wh..opq"}[step%6])
			}
			layer := archive(t, entries...)
			layers, sections = append(layers, layer), append(sections, section(layer))
		}
		dir := rig.TempDir(t)
		if _, err := unpackInto(t, dir, layertar.UnpackOptions{}, layers...); err != nil {
			return
		}
		if difference, err := layertar.Compare(t.Context(), open(t, dir), sections, io.Discard); difference != nil || err != nil && !errors.Is(err, layertar.ErrRefused) {
			t.Fatalf("%v, %v", difference, err)
		}
	})
}
