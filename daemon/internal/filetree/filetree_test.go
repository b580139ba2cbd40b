package filetree

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

func layerOf(t testing.TB, tree, base *Tree) []byte {
	var layer bytes.Buffer
	rig.Check(t, tree.WriteLayer(t.Context(), &layer, base))
	return layer.Bytes()
}

func file(content string) *Node { return (&Node{Mode: 0o644}).WithBytes([]byte(content)) }

func TestALayerOfTheStoreIsWrittenBackByteForByte(t *testing.T) {
	dir, err := os.Open(rig.AwkwardTree(t, rig.TempDir(t)))
	rig.Check(t, err)
	defer dir.Close()

	var packed bytes.Buffer
	_, err = layertar.Pack(t.Context(), &packed, dir, layertar.Options{})
	rig.Check(t, err)

	tree, err := New().With(t.Context(), section(packed.Bytes()))
	rig.Check(t, err)
	if !bytes.Equal(layerOf(t, tree, New()), packed.Bytes()) {
		t.Fatal("the layer changed")
	}

	unpacked := rig.TempDir(t) + "/tree"
	rig.Check(t, tree.UnpackOver(t.Context(), unpacked, New()))
	rig.SameTree(t, dir.Name(), unpacked)
}

// The store's Flatten is the judge of what a stack of layers means.
func TestLayersBetweenRandomTreesMeanWhatTheStoreTakesThemToMean(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	edit := func(tree *Tree) *Tree {
		tree = tree.Clone()
		for range 6 {
			name := ""
			for range 1 + random.IntN(3) {
				name += "/" + string(rune('a'+random.IntN(3)))
			}

			switch random.IntN(4) {
			case 0:
				tree.Remove(name)
			case 1:
				tree.Put(name, &Node{Kind: Symlink, Mode: 0o777, Target: "b"})
			case 2:
				tree.PutDir(name, &Node{Kind: Directory, Mode: 0o700})
			default:
				tree.Put(name, file(string(rig.Noise(random.Uint64(), 9))))
			}
		}
		return tree
	}

	for range 200 {
		before := edit(New())
		lower := layerOf(t, before, New())
		after := edit(before)
		upper := layerOf(t, after, before)

		if !bytes.Equal(lower, layerOf(t, before, New())) {
			t.Fatal("an edit of a clone changed the original")
		}

		var flat bytes.Buffer
		_, err := layertar.Flatten(t.Context(), &flat, []*io.SectionReader{section(lower), section(upper)})
		rig.Check(t, err)
		read, err := before.With(t.Context(), section(upper))
		rig.Check(t, err)

		if want := layerOf(t, after, New()); !bytes.Equal(flat.Bytes(), want) || !bytes.Equal(layerOf(t, read, New()), want) {
			t.Fatal("the layers make another tree")
		}
	}
}

func TestCompareLooksAtContentAndNotAtTimes(t *testing.T) {
	before, after := New(), New()
	for name, contents := range map[string][2]string{"/same": {"x", "x"}, "/d/edited": {"old", "new"}} {
		before.Put(name, file(contents[0]))
		after.Put(name, file(contents[1]))
	}
	before.Put("/gone/inside", file(""))
	after.Put("/new/inside", file(""))

	var paths []string
	rig.Check(t, Compare(t.Context(), before, after, func(d Difference) error {
		paths = append(paths, d.Path)
		return nil
	}))
	if want := []string{"/d/edited", "/gone", "/new", "/new/inside"}; !slices.Equal(paths, want) {
		t.Fatalf("got %q, want %q", paths, want)
	}
}

func TestResolveStaysInsideTheTree(t *testing.T) {
	tree := New()
	tree.Put("/usr/lib/x", file(""))
	for name, target := range map[string]string{"/lib": "../../usr/lib", "/usr/abs": "/lib", "/loop": "loop"} {
		tree.Put(name, &Node{Kind: Symlink, Target: target})
	}

	for name, want := range map[string]string{"/usr/abs/x": "/usr/lib/x", "/loop": "", "/lib/y": ""} {
		if got, _ := tree.Resolve(name); got != want {
			t.Errorf("%s leads to %q, not %q", name, got, want)
		}
	}
}

func FuzzWith(f *testing.F) {
	seed := New()
	seed.Put("/a/b", file("content"))
	f.Add(layerOf(f, seed, New()))
	f.Add(layerOf(f, New(), seed))

	f.Fuzz(func(t *testing.T, layer []byte) {
		if tree, err := seed.With(t.Context(), section(layer)); err == nil {
			rig.Check(t, Compare(t.Context(), seed, tree, func(Difference) error { return nil }))
		}
	})
}
