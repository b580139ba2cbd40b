package layertar_test

import (
	"bytes"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

// randomLayer has files, folders and, with deletions, whiteouts and replaced folders.
func randomLayer(random *rand.Rand, prefix, content string, deletions bool) (entries []string) {
	for _, name := range []string{"a", "b", "c"} {
		switch n := random.IntN(6); {
		case n == 0:
			entries = append(entries, prefix+name+"="+content)
		case n == 1 && deletions:
			entries = append(entries, prefix+".wh."+name+"=")
		case n >= 3 && len(prefix) < 6:
			if entries = append(entries, prefix+name+"/"); n == 3 && deletions {
				entries = append(entries, prefix+name+"/.wh..wh..opq=")
			}
			entries = append(entries, randomLayer(random, prefix+name+"/", content, deletions)...)
		}
	}
	return entries
}

func contents(t *testing.T, dir string) map[string]string {
	found := map[string]string{}
	rig.Check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
		data, _ := os.ReadFile(dir + "/" + name) // A folder reads as empty, and no file is.
		found[name] = string(data)
		return err
	}))
	return found
}

func TestDiffAgreesWithApplyingTheLayer(t *testing.T) {
	for seed := range rounds(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		base, changes := archive(t, randomLayer(random, "", "old", false)...), archive(t, randomLayer(random, "", "new", true)...)
		lower, upperDir := unpack(t, base), rig.TempDir(t)
		_, err := unpackInto(t, upperDir, layertar.UnpackOptions{Overlay: true}, changes)
		rig.Check(t, err)
		upper := layertar.Upper{Dir: open(t, upperDir)}
		var repacked bytes.Buffer
		_, err = upper.Pack(t.Context(), &repacked, false)
		rig.Check(t, err)
		before, after := contents(t, lower), contents(t, unpack(t, base, changes))
		rig.SameTree(t, unpack(t, base, changes), unpack(t, base, repacked.Bytes()))

		var want, got []string
		for name, now := range after {
			if was, existed := before[name]; !existed {
				want = append(want, "added "+name)
			} else if was != now {
				want = append(want, "changed "+name)
			}
		}
		for name := range before {
			_, stays := after[name]
			if parent, found := after[path.Dir(name)]; !stays && found && parent == "" {
				want = append(want, "deleted "+name)
			}
		}
		rig.Check(t, upper.Diff(t.Context(), []*os.File{open(t, lower)}, func(kind layertar.ChangeKind, name string) error {
			got = append(got, fmt.Sprint(kind, " ", name))
			return nil
		}))
		rig.SameLines(t, slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got)))
	}
}

func TestMountPointsGoUnlessTheyHoldWork(t *testing.T) {
	kept := []string{"home/", "home/work=w", "private/", "replaced/", "replaced/.wh..wh..opq=", "written=w"}
	dir := rig.TempDir(t)
	_, err := unpackInto(t, dir, layertar.UnpackOptions{Overlay: true}, archive(t, append(kept, "home/me/", "home/me/project/", "hosts=")...))
	rig.Check(t, err)
	const folder, file = 0o40755, 0o100644
	upper := layertar.Upper{Dir: open(t, dir), MountPoints: []layertar.MountPoint{
		{Path: "home", Mode: folder, Copied: true}, {Path: "home/me", Mode: folder}, {Path: "home/me/project", Mode: folder}, {Path: "hosts", Mode: file},
		{Path: "private", Mode: 0o40700, Copied: true}, {Path: "replaced", Mode: folder, Copied: true}, {Path: "written", Mode: file}, {Path: "gone/too", Mode: file},
	}}
	want, _, err := normalize(t, archive(t, kept...), layertar.Options{Deletions: true})
	rig.Check(t, err)
	var whileRunning bytes.Buffer
	_, err = upper.Pack(t.Context(), &whileRunning, false)
	rig.Check(t, err)
	upper.RemoveMountPoints()
	if !bytes.Equal(whileRunning.Bytes(), want) || !bytes.Equal(pack(t, dir, layertar.Options{Deletions: true}), want) {
		t.Fatalf("left: %q", rig.DescribeTree(t, dir))
	}
}

func FuzzParseMountPoints(f *testing.F) {
	f.Add([]byte("40755 true a b\n/\xff\x00100644 false ../x\x0040755 false cut"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, point := range layertar.ParseMountPoints(data) {
			again := layertar.ParseMountPoints(point.Encode())
			if len(again) != 1 || again[0] != point || slices.Contains(strings.Split(point.Path, "/"), "..") || path.IsAbs(point.Path) {
				t.Fatalf("%+v came back as %+v", point, again)
			}
		}
	})
}
