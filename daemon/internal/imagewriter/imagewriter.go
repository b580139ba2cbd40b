// Package imagewriter writes layers as a container image: to a registry, an OCI layout or an archive.
//
// The same layers and settings give the same digest in each of them, since the image holds no time and
// nothing of the machine. One layer at a time waits in a file, so memory does not grow with the image.
package imagewriter

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"os"
	"runtime"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"github.com/klauspost/compress/gzip"

	"karapace.org/karapace/daemon/internal/stream"
)

// MaxLayers is the most that docker and podman stack, less room for a job to build on the image.
const MaxLayers = 100

// Image is what to write.
type Image struct {
	// Layers each write a layer of the store, lowest first.
	Layers []func(io.Writer) error
	// Env holds NAME=VALUE.
	Env    []string
	Labels map[string]string
}

// Sink is a place for an image.
type Sink interface {
	// PutBlob stores a blob, and reports false if that was there already.
	PutBlob(ctx context.Context, digest v1.Hash, content *io.SectionReader) (stored bool, err error)
	// PutManifest comes last, and makes the image appear.
	PutManifest(ctx context.Context, manifest []byte) error
}

// Written is an image in its sink.
type Written struct {
	Digest v1.Hash
	// NewLayers and NewBytes count the compressed layers that the sink did not have.
	NewLayers, NewBytes int64
}

// Write puts an image in a sink. It overwrites spool.
func Write(ctx context.Context, sink Sink, image Image, spool *os.File) (written Written, err error) {
	manifest := v1.Manifest{SchemaVersion: 2, MediaType: types.OCIManifestSchema1}
	config := v1.ConfigFile{
		OS: "linux", Architecture: runtime.GOARCH, RootFS: v1.RootFS{Type: "layers"},
		Config: v1.Config{Env: image.Env, Labels: image.Labels, Cmd: []string{"/bin/sh"}},
	}

	for i, layer := range image.Layers {
		blob, diffID, err := compress(ctx, spool, layer)
		if err != nil {
			return written, fmt.Errorf("layer %d of %d: %w", i+1, len(image.Layers), err)
		}
		stored, err := sink.PutBlob(ctx, blob.Digest, io.NewSectionReader(spool, 0, blob.Size))
		if err != nil {
			return written, err
		}
		if stored {
			written.NewLayers, written.NewBytes = written.NewLayers+1, written.NewBytes+blob.Size
		}

		manifest.Layers, config.RootFS.DiffIDs = append(manifest.Layers, blob), append(config.RootFS.DiffIDs, diffID)
		config.History = append(config.History, v1.History{CreatedBy: "karapacectl export"})
	}

	document := encode(config)
	manifest.Config = describe(types.OCIConfigJSON, document)
	if _, err := sink.PutBlob(ctx, manifest.Config.Digest, sectionOf(document)); err != nil {
		return written, err
	}

	document = encode(manifest)
	written.Digest = describe(manifest.MediaType, document).Digest
	return written, sink.PutManifest(ctx, document)
}

// compress leaves a layer, with real owners, at the start of spool. diffID is the digest of the plain tar.
func compress(
	ctx context.Context, spool *os.File, layer func(io.Writer) error,
) (blob v1.Descriptor, diffID v1.Hash, err error) {
	file := io.NewOffsetWriter(spool, 0)
	buffered := bufio.NewWriterSize(file, 256<<10)
	packed, plain := sha256.New(), sha256.New()
	compressor := gzip.NewWriter(io.MultiWriter(buffered, packed))

	if err := WithOwners(io.MultiWriter(compressor, plain, stream.Until(ctx)), layer); err != nil {
		return blob, diffID, err
	}
	err = errors.Join(compressor.Close(), buffered.Flush())
	size, _ := file.Seek(0, io.SeekCurrent)
	return v1.Descriptor{MediaType: types.OCILayer, Digest: digestOf(packed), Size: size}, digestOf(plain), err
}

func digestOf(sum hash.Hash) v1.Hash {
	return v1.Hash{Algorithm: "sha256", Hex: hex.EncodeToString(sum.Sum(nil))}
}

func describe(kind types.MediaType, document []byte) v1.Descriptor {
	digest, size, _ := v1.SHA256(bytes.NewReader(document)) // Reading from memory cannot fail.
	return v1.Descriptor{MediaType: kind, Digest: digest, Size: size}
}

// encode is for documents of plain fields, which always can be.
func encode[T any](document T) []byte {
	text, _ := json.Marshal(document)
	return text
}

func sectionOf(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}
