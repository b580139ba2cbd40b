// Package savefile writes and reads one environment as a tar, whose entries are
// named like a remote's blobs: the metadata, the manifest, the layers and then
// their objects. In that order a reader can check each entry as it arrives, and
// stores nothing that the environment's id does not lead to.
package savefile

import (
	"archive/tar"
	"io"
	"slices"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

const (
	metadataDir = "blobs/Metadata/"
	layerDir    = "blobs/Layer/"
	objectDir   = "blobs/Object/"
)

// Contents is an environment, pinned and ready to be written.
type Contents struct {
	session *store.Session
	records []record
	objects []store.Digest
	// Size is that of the objects.
	Size int64
}

type record struct {
	name string
	data []byte
}

// Gather reads an environment's records.
func Gather(session *store.Session, env wire.Environment) (*Contents, error) {
	m := env.Metadata
	manifest, err := session.ReadObject(m.ManifestHash)
	if err != nil {
		if _, damage := session.Manifest(m); damage == nil {
			err = store.Errorf(store.ErrInvalid,
				"%s came from its remote without a manifest, which a saved file needs; "+
					"use `karapacectl export`", m.Label())
		}
		return nil, err
	}
	c := &Contents{
		session: session,
		records: []record{{metadataDir + m.ID.String(), env.Encode()}, {objectDir + m.ManifestHash.String(), manifest}},
	}
	for _, key := range env.Layers() {
		layer, data, err := session.LayerFile(key)
		if err != nil && mayLack(m, key) {
			continue
		} else if err != nil {
			return nil, err
		}
		c.records = append(c.records, record{layerDir + key.String(), data})
		for _, object := range layer.Objects() {
			if !slices.Contains(c.objects, object) {
				size, _ := session.ObjectSize(object)
				c.objects, c.Size = append(c.objects, object), c.Size+size
			}
		}
	}
	return c, nil
}

// mayLack allows for the original, which transfers an environment without its policy layer.
func mayLack(env store.Metadata, key store.LayerKey) bool {
	return key == env.PolicyLayer && env.MadeByOriginal()
}

// Write writes the tar.
func (c *Contents) Write(w io.Writer) error {
	archive := tar.NewWriter(w)
	begin := func(name string, size int64) error {
		return archive.WriteHeader(&tar.Header{
			Name:    name,
			Size:    size,
			Mode:    0o644,
			ModTime: time.Unix(0, 0),
			Format:  tar.FormatGNU,
		})
	}
	for _, r := range c.records {
		if err := begin(r.name, int64(len(r.data))); err != nil {
			return err
		}
		if _, err := archive.Write(r.data); err != nil {
			return err
		}
	}
	buf := make([]byte, bufferSize)
	for _, digest := range c.objects {
		object, err := c.session.OpenObject(digest)
		if err != nil {
			return err
		}
		if err = begin(objectDir+digest.String(), object.Size()); err == nil {
			_, err = io.CopyBuffer(archive, object, buf)
		}
		_ = object.Close()
		if err != nil {
			return err
		}
	}
	return archive.Close()
}

const bufferSize = 256 << 10
