package imagewriter

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/daemon/internal/image"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

// randomTar has files of random owners, with long and odd names, attributes and hard links, in a layer's order.
func randomTar(t *testing.T, seed uint64) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	pick := func() int { return []int{0, 0, 70, 1000, 3_000_000}[random.IntN(5)] }

	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for i := range 30 {
		name := fmt.Sprintf("%02d%s", i, strings.Repeat([]string{"a", "\xe9", "日"}[random.IntN(3)], random.IntN(80)))
		h := tar.Header{Name: name, Typeflag: tar.TypeReg, Mode: 0o4750, Uid: pick(), Gid: pick(), Size: 3}
		if random.IntN(3) == 0 {
			h.PAXRecords = map[string]string{"SCHILY.xattr.user.note": "kept"}
		}
		rig.Check(t, w.WriteHeader(&h))
		_, err := w.Write([]byte("abc"))
		rig.Check(t, err)

		h.Name, h.Typeflag, h.Linkname, h.Size, h.PAXRecords = name+"-twin", tar.TypeLink, name, 0, nil
		rig.Check(t, w.WriteHeader(&h))
	}
	rig.Check(t, w.Close())
	return archive.Bytes()
}

func layerOf(t *testing.T, archive []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := layertar.Normalize(t.Context(), w, sectionOf(archive), layertar.Options{KeepOwners: true})
		return err
	}
}

func entries(archive []byte) (lines []string) {
	for r := tar.NewReader(bytes.NewReader(archive)); ; {
		h, err := r.Next()
		if err != nil {
			return lines
		}
		lines = append(lines, fmt.Sprintf("%q %d:%d %o %q %q", h.Name, h.Uid, h.Gid, h.Mode,
			h.PAXRecords["SCHILY.xattr.user.note"], h.PAXRecords[ownerRecord]))
	}
}

func TestOwnersComeBackAsTheyWent(t *testing.T) {
	for seed := range uint64(20) {
		original := randomTar(t, seed)
		var back bytes.Buffer
		rig.Check(t, WithOwners(&back, layerOf(t, original)))
		rig.SameLines(t, entries(original), entries(back.Bytes()))
	}
}

func TestDamageAtALayersEndIsAnError(t *testing.T) {
	damaged := errors.New("damaged")
	err := WithOwners(io.Discard, func(w io.Writer) error { return errors.Join(layerOf(t, randomTar(t, 1))(w), damaged) })
	if !errors.Is(err, damaged) {
		t.Fatal(err)
	}
}

func write(t *testing.T, sink Sink, seeds ...uint64) Written {
	spool, err := os.Create(t.TempDir() + "/spool")
	rig.Check(t, err)
	defer spool.Close()

	made := Image{Env: []string{"A=1"}}
	for _, seed := range seeds {
		made.Layers = append(made.Layers, layerOf(t, randomTar(t, seed)))
	}
	written, err := Write(t.Context(), sink, made, spool)
	rig.Check(t, err)
	return written
}

func TestALayoutGainsOnlyWhatItLacksAndAnArchiveHasTheSameImage(t *testing.T) {
	root, err := os.OpenRoot(t.TempDir())
	rig.Check(t, err)
	defer root.Close()
	into := func(tag string, seeds ...uint64) Written {
		sink, err := OpenLayout(root, Name{Tag: tag})
		rig.Check(t, err)
		return write(t, sink, seeds...)
	}

	into("a", 1)
	into("b", 3)
	moved := into("a", 1, 2)
	rig.Equal(t, moved.NewLayers, 1)

	var archive bytes.Buffer
	rig.Equal(t, write(t, NewArchive(&archive, Name{"a", "dev:a"}), 1, 2).Digest, moved.Digest)
	archived, err := image.Archive(sectionOf(archive.Bytes()))
	rig.Check(t, err)

	rig.SameLines(t, entries(randomTar(t, 2)), topLayer(t, archived, "a"))
	rig.SameLines(t, entries(randomTar(t, 2)), topLayer(t, image.Directory(root), "a"))
	rig.SameLines(t, entries(randomTar(t, 3)), topLayer(t, image.Directory(root), "b"))
}

// topLayer reads an image back, which checks each digest.
func topLayer(t *testing.T, files image.Files, tag string) []string {
	platform, err := image.ParsePlatform("")
	rig.Check(t, err)
	found, err := files.Find(t.Context(), tag, platform)
	rig.Check(t, err)

	var layer bytes.Buffer
	rig.Check(t, found.Layers[len(found.Layers)-1].CopyTo(t.Context(), &layer, io.Discard))
	return entries(layer.Bytes())
}

func TestAFolderOfOtherFilesIsRefused(t *testing.T) {
	for _, name := range []string{"notes.txt", markFile} {
		root, err := os.OpenRoot(rig.WriteTree(t, name, "", indexFile, "{"))
		rig.Check(t, err)
		if _, err := OpenLayout(root, Name{}); err == nil {
			t.Errorf("a folder with %s and a broken index was taken", name)
		}
		rig.Check(t, root.Close())
	}
}

func TestNames(t *testing.T) {
	for text, want := range map[string]string{
		"": "localhost/my-shop:latest", "V1.2": "localhost/my-shop:V1.2", "shop:1": "shop:1",
		"host:5000/team/shop": "host:5000/team/shop:latest", "Shop:1": "", "a b": "",
	} {
		if name, _ := ParseName(text, "My_Shop_"); name.Reference != want {
			t.Errorf("%q is %q", text, name.Reference)
		}
	}
}
