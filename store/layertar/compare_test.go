package layertar_test

import (
	"io"
	"os/exec"
	"testing"

	"karapace.org/karapace/internal/testkit"
	"karapace.org/karapace/store/layertar"
)

func TestEachChangeToATreeIsFoundByItsPath(t *testing.T) {
	layer := pack(t, testkit.AwkwardTree(t, testkit.TempDir(t)), layertar.Options{})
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
		testkit.Check(t, change.Run())
		difference, err := layertar.Compare(t.Context(), open(t, dir), []*io.SectionReader{section(layer)}, io.Discard)
		testkit.Check(t, err)
		if difference == nil && want != "" || difference != nil && difference.Path != want {
			t.Errorf("after %q: got %v, want a difference at %q", script, difference, want)
		}
	}
}
