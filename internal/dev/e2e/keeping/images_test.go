package keeping_test

import (
	"archive/tar"
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// layerOf makes a tar from lines such as "dir/", "file=content", "link -> target" and "hard => target".
// A folder called tmp gets mode 1777.
func layerOf(t *testing.T, lines []string) []byte {
	var out bytes.Buffer
	archive := tar.NewWriter(&out)
	for _, line := range lines {
		h, content := tar.Header{Name: line, Typeflag: tar.TypeDir, Mode: 0o755}, ""
		if name, target, found := strings.Cut(line, " -> "); found {
			h = tar.Header{Name: name, Linkname: target, Typeflag: tar.TypeSymlink}
		} else if name, target, found := strings.Cut(line, " => "); found {
			h = tar.Header{Name: name, Linkname: target, Typeflag: tar.TypeLink, Mode: 0o644}
		} else if name, text, found := strings.Cut(line, "="); found {
			h, content = tar.Header{Name: name, Mode: 0o644, Size: int64(len(text))}, text
		} else if line == "tmp/" {
			h.Mode = 0o1777
		}

		rig.Check(t, archive.WriteHeader(&h))
		_, err := archive.Write([]byte(content))
		rig.Check(t, err)
	}
	rig.Check(t, archive.Close())
	return out.Bytes()
}

func TestAnImageGivesTheTreeThatUmociUnpacks(t *testing.T) {
	t.Parallel()
	rig.Require(t, "umoci")
	m := rig.NewMachine(t)
	m.Shell("umoci init --layout image; umoci new --image image:v")
	for i, lines := range [][]string{
		{
			"usr/", "usr/lib/", "usr/lib/a=a", "usr/lib/gone=g", "usr/lib/twin => usr/lib/a", "usr/bin/", "usr/bin/tool=old", "tmp/",
			"lib -> usr/lib", "lib64 -> /lib", "up -> ../../usr", "sbin -> usr/bin", "dangling -> opt/made",
		},
		{"lib/b=b", "lib64/deep/c=c", "up/d=d", "lib/.wh.gone=", "tmp/e=e", "dangling/f=f", "sbin/", "sbin/own=o"},
		{"hard => lib/a", "keeps-old => usr/bin/tool", "usr/bin/tool=new", "new -> usr", "new/g=g"},
		{"lib/deep/.wh..wh..opq=", "lib/deep/h=h", "again => hard"},
	} {
		name := fmt.Sprint("layer", i)
		rig.Check(t, os.WriteFile(m.Path(name), layerOf(t, lines), 0o644))
		m.Shell("umoci raw add-layer --image image:v " + name)
	}
	m.Shell("umask 022; umoci unpack --rootless --image image:v bundle")
	want := rig.DescribeTree(t, m.Path("bundle/rootfs"))
	if !slices.ContainsFunc(want, func(line string) bool { return strings.HasPrefix(line, `"usr/lib/b"`) }) {
		t.Fatalf("umoci did not write through the link: %q", want)
	}

	m.Ctl("import", "oci:image:v", "image")
	m.Shell("karapacectl export image out; mkdir flat; karapacectl export image - | tar xp -C flat")
	rig.SameLines(t, want, rig.DescribeTree(t, m.Path("out")))
	rig.SameLines(t, want, rig.DescribeTree(t, m.Path("flat")))
	rig.Equal(t, len(rig.JSON[dbusapi.Details](m, "inspect", "image").DependencyLayers), 3)
}
