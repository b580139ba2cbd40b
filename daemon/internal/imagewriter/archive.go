package imagewriter

import (
	"archive/tar"
	"context"
	"encoding/json"
	"io"

	v1 "github.com/google/go-containerregistry/pkg/v1"
)

// Archive is a tar of a layout. It also has the manifest.json of `docker save`, as docker's own archives have both.
type Archive struct {
	tar     *tar.Writer
	name    Name
	written map[v1.Hash]bool
}

// NewArchive returns one that is whole after PutManifest.
func NewArchive(w io.Writer, name Name) Archive {
	return Archive{tar: tar.NewWriter(w), name: name, written: map[v1.Hash]bool{}}
}

// PutBlob implements Sink.
func (a Archive) PutBlob(_ context.Context, digest v1.Hash, content *io.SectionReader) (stored bool, err error) {
	if a.written[digest] {
		return false, nil
	}
	a.written[digest] = true
	return true, a.add(blobsDir+digest.Hex, content)
}

// saved is an entry of manifest.json.
type saved struct {
	Config           string
	RepoTags, Layers []string
}

// PutManifest implements Sink.
func (a Archive) PutManifest(_ context.Context, document []byte) error {
	var manifest v1.Manifest
	if err := json.Unmarshal(document, &manifest); err != nil {
		return err
	}
	entry := saved{Config: blobsDir + manifest.Config.Digest.Hex, RepoTags: []string{a.name.Reference}}
	for _, layer := range manifest.Layers {
		entry.Layers = append(entry.Layers, blobsDir+layer.Digest.Hex)
	}

	for _, file := range []struct {
		name    string
		content []byte
	}{
		{blobsDir + describe("", document).Digest.Hex, document},
		{markFile, []byte(mark)},
		{indexFile, a.name.list(v1.IndexManifest{}, document)},
		{"manifest.json", encode([]saved{entry})},
	} {
		if err := a.add(file.name, sectionOf(file.content)); err != nil {
			return err
		}
	}
	return a.tar.Close()
}

func (a Archive) add(name string, content *io.SectionReader) error {
	if err := a.tar.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Size: content.Size()}); err != nil {
		return err
	}
	_, err := io.Copy(a.tar, content)
	return err
}
