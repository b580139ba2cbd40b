package hubtest

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// Environment is a Karapace environment with one layer of one object.
type Environment struct {
	wire.Environment
	Object   []byte
	Manifest store.Manifest
	Layer    store.Layer
}

// NewEnvironment returns an environment whose id follows from its content.
func NewEnvironment(object []byte) Environment {
	e := Environment{Object: object, Manifest: store.NewManifest(), Layer: store.NewLayer(store.BaseLayer, store.LayerKey{}, store.Sum(object))}
	e.Metadata = store.Metadata{State: store.Built, ManifestHash: store.Sum(e.Manifest.Encode()), BaseLayer: e.Layer.Key(), RefCount: 1}
	e.Metadata.ID = e.Metadata.DeriveID()
	return e
}

// ObjectPath returns the route of an object.
func ObjectPath(data []byte) string { return "/blobs/Object/" + store.Sum(data).String() }

// LayerPath returns the route of the environment's layer.
func (e Environment) LayerPath() string { return "/blobs/Layer/" + e.Layer.Key().String() }

// Path returns the route of the environment's metadata.
func (e Environment) Path() string { return "/blobs/Metadata/" + e.Metadata.ID.String() }

// Entry returns a fresh registry entry for the environment.
func (e Environment) Entry() wire.Entry { return wire.NewEntry(e.Metadata, time.Now()) }

// PushParts uploads the objects and the layer.
func (c Client) PushParts(e Environment) {
	c.t.Helper()
	c.Do(http.MethodPut, ObjectPath(e.Object), e.Object).Expect(http.StatusOK)
	c.Do(http.MethodPut, ObjectPath(e.Manifest.Encode()), e.Manifest.Encode()).Expect(http.StatusOK)
	c.Do(http.MethodPut, e.LayerPath(), e.Layer.Encode()).Expect(http.StatusOK)
}

// Push uploads an environment and sets tags.
func (c Client) Push(e Environment, refs ...string) {
	c.t.Helper()
	c.PushParts(e)
	c.Do(http.MethodPut, e.Path(), e.Encode()).Expect(http.StatusOK)
	for _, ref := range refs {
		c.Tag(ref, e).Expect(http.StatusOK)
	}
}

// Tag points a tag at an environment.
func (c Client) Tag(ref string, e Environment, headers ...string) Response {
	return c.Do(http.MethodPut, "/tags/"+ref, storage.Encode(e.Entry()), headers...)
}

// Pull ends the test unless a tag leads to the environment and all of it comes back.
func (c Client) Pull(ref string, e Environment) {
	c.t.Helper()
	c.Get("/tags/"+ref).Expect(http.StatusOK, e.Metadata.ID.String())
	c.Get(e.Path()).Expect(http.StatusOK, string(e.Encode()))
	c.Get(e.LayerPath()).Expect(http.StatusOK, string(e.Layer.Encode()))
	c.Get(ObjectPath(e.Manifest.Encode())).Expect(http.StatusOK, string(e.Manifest.Encode()))
	c.Get(ObjectPath(e.Object)).Expect(http.StatusOK, string(e.Object))
}

func section(data []byte) *io.SectionReader {
	if data == nil {
		return nil
	}
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

func keyOf(base []byte) store.Digest {
	if base == nil {
		return store.Digest{}
	}
	return store.Sum(base)
}

// DeltaPath returns the route of the stream from base, which may be nil, to target.
func DeltaPath(target, base []byte) string {
	return "/" + wire.DeltaPath(store.Sum(target), wire.Base(keyOf(base)))
}

// EncodeDelta returns a stream of small frames that gives target from start on.
func EncodeDelta(t testing.TB, target, base []byte, start int64) []byte {
	t.Helper()
	return encode(t, delta.Header{Start: start}, target, base)
}

// EncodeDelta2 returns a whole stream in the second format.
func EncodeDelta2(t testing.TB, target, base []byte) []byte {
	t.Helper()
	return encode(t, delta.Header{Format: delta.KPD2}, target, base)
}

func encode(t testing.TB, header delta.Header, target, base []byte) []byte {
	t.Helper()
	header.Target, header.Base, header.Size = store.Sum(target), keyOf(base), int64(len(target))

	var stream bytes.Buffer
	options := delta.Options{FrameSize: 64 << 10}
	rig.Check(t, delta.Encode(context.Background(), &stream, header, section(target), section(base), options))
	return stream.Bytes()
}

// UploadPath returns the route that takes an object as a stream.
func UploadPath(data []byte) string { return "/uploads/" + store.Sum(data).String() }

// Versions returns objects of some size that compress to about half, each a small change to the one before.
func Versions(seed uint64, count, size int) [][]byte {
	versions := [][]byte{hex.AppendEncode(nil, rig.Noise(seed, size/2))}

	for i := 1; i < count; i++ {
		last, at := versions[i-1], i*size/count
		versions = append(versions, slices.Concat(last[:at], fmt.Appendf(nil, "change %d", i), last[at:]))
	}
	return versions
}

// DiskUse adds up the sizes of the files under a folder. Files may come and go meanwhile.
func DiskUse(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return nil
		}
		if info, err := entry.Info(); err == nil {
			size += info.Size()
		}
		return nil
	})
	return size
}

// ExpectDelta ends the test unless the answer is a stream that turns base into target.
func (r Response) ExpectDelta(target, base []byte) Response {
	r.t.Helper()
	stream := bytes.NewReader([]byte(r.Expect(http.StatusOK).Body))
	header, err := delta.ReadHeader(stream)
	rig.Check(r.t, err)
	var rebuilt bytes.Buffer
	rig.Check(r.t, delta.Decode(context.Background(), &rebuilt, stream, header, section(base), nil))
	if !bytes.Equal(rebuilt.Bytes(), target) || header.Base != keyOf(base) {
		r.t.Fatalf("%s: the stream does not give the object", r.request)
	}
	return r
}
