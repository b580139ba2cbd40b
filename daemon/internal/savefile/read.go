package savefile

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Reader reads a saved environment.
type Reader struct {
	// Environment is what the first entry says.
	Environment wire.Environment
	stream      io.Reader
	archive     *tar.Reader
}

// NewReader reads the first entry of a plain tar.
func NewReader(stream io.Reader) (*Reader, error) {
	r := &Reader{stream: stream, archive: tar.NewReader(stream)}
	h, err := r.archive.Next()
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(explain(err), store.ErrIntegrity) {
		return nil, err
	}
	var id store.EnvID
	if err == nil {
		id, err = store.ParseEnvID(strings.TrimPrefix(h.Name, metadataDir))
	}
	if err != nil {
		return nil, store.Errorf(store.ErrInvalid,
			"this is not a file that `karapacectl save` wrote; "+
				"for a root file system or a container image, use `karapacectl import`")
	}
	data, err := r.record()
	if err == nil {
		r.Environment, err = wire.ParseEnvironment(id, data)
	}
	return r, err
}

func (r *Reader) record() ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r.archive, store.MaxRecordSize+1))
	return data, explain(err)
}

func damaged(format string, args ...any) error {
	return store.Errorf(store.ErrIntegrity, "the saved file is damaged: %s; copy or save it again",
		fmt.Sprintf(format, args...))
}

func explain(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, tar.ErrHeader) || errors.Is(err, tar.ErrFieldTooLong) {
		return damaged("it is cut short or garbled (%v)", err)
	}
	return err
}

// Store puts the environment's objects and layers in the store. Adopt can then make it visible.
func (r *Reader) Store(ctx context.Context, session *store.Session) error {
	env := r.Environment.Metadata
	wanted := map[store.Digest]bool{env.ManifestHash: true}
	layers := map[store.LayerKey][]byte{}
	for {
		h, err := r.archive.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return explain(err)
		}

		// Any other entry is from a later release.
		key, notLayer := store.ParseLayerKey(strings.TrimPrefix(h.Name, layerDir))
		digest, notObject := store.ParseDigest(strings.TrimPrefix(h.Name, objectDir))
		switch {
		case notLayer == nil && slices.Contains(r.Environment.Layers(), key):
			layers[key], err = r.layer(key, wanted)
		case notObject == nil && wanted[digest]:
			wanted[digest] = false
			err = r.object(session, digest)
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
	}
	// The compression's checksum comes last.
	if _, err := io.Copy(io.Discard, r.stream); err != nil {
		return err
	}
	for digest, missing := range wanted {
		if missing {
			return damaged("it lacks object %s", digest)
		}
	}
	for _, key := range r.Environment.Layers() {
		if layers[key] == nil && !mayLack(env, key) {
			return damaged("it lacks layer %s", key)
		}
	}
	for key, data := range layers {
		if err := session.PutLayerFile(key, data); err != nil {
			return err
		}
	}
	return nil
}

// layer reads a layer, and adds its objects to wanted.
func (r *Reader) layer(key store.LayerKey, wanted map[store.Digest]bool) ([]byte, error) {
	data, err := r.record()
	if err != nil {
		return nil, err
	}
	layer, err := store.ParseLayer(key, data)
	if err != nil {
		return nil, damaged("%v", err)
	}
	if env := r.Environment.Metadata; !slices.Contains(env.Layers(), key) && !layer.IsSnapshotOf(env) {
		return nil, damaged("layer %s is not a snapshot of %s", key, env.ID.Short())
	}
	for _, object := range layer.Objects() {
		if _, seen := wanted[object]; !seen {
			wanted[object] = true
		}
	}
	return data, nil
}

func (r *Reader) object(session *store.Session, digest store.Digest) error {
	_, err := session.WriteObject(func(w io.Writer) error {
		hasher := store.NewHasher()
		if _, err := io.CopyBuffer(io.MultiWriter(w, hasher), r.archive, make([]byte, bufferSize)); err != nil {
			return explain(err)
		}
		if store.Digest(hasher.Sum(nil)) != digest {
			return damaged("object %s does not match its key", digest)
		}
		return nil
	})
	if env := r.Environment.Metadata; err == nil && digest == env.ManifestHash {
		var manifest store.Manifest
		if manifest, err = session.Manifest(env); err == nil {
			err = env.CheckID(manifest)
		}
	}
	return err
}
