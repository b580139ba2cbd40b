package image

import (
	"archive/tar"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"golang.org/x/sys/unix"

	"karapace.org/karapace/store"
)

// Files opens the files of an OCI layout or of a `docker save` archive, and gives their sizes.
type Files func(name string) (io.ReadCloser, int64, error)

// Directory reads files below root, and none outside it.
func Directory(root *os.Root) Files {
	return func(name string) (io.ReadCloser, int64, error) {
		file, err := root.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
		if err != nil {
			return nil, 0, err
		}
		info, err := file.Stat()
		if err != nil || !info.Mode().IsRegular() {
			return nil, 0, errors.Join(malformed("%.200q is not a file", name), file.Close())
		}
		return file, info.Size(), nil
	}
}

// maxArchiveEntries is far more than the blobs of any set of images.
const maxArchiveEntries = 100_000

// Archive reads the files of a plain tar.
func Archive(archive *io.SectionReader) (Files, error) {
	type member struct {
		offset, size int64
		link         string
	}
	members := map[string]member{}
	for reader := tar.NewReader(archive); ; {
		h, err := reader.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, malformed("the archive is damaged or cut short (%v)", err)
		} else if len(members) == maxArchiveEntries {
			return nil, malformed("the archive has more than the limit of %d files", maxArchiveEntries)
		}
		offset, _ := archive.Seek(0, io.SeekCurrent)
		switch name := path.Join("/", h.Name); h.Typeflag {
		case tar.TypeReg:
			members[name] = member{offset: offset, size: h.Size}
		case tar.TypeLink:
			members[name] = member{link: path.Join("/", h.Linkname)}
		case tar.TypeSymlink: // This is how docker stores a layer that comes twice.
			members[name] = member{link: path.Join(path.Dir(name), h.Linkname)}
		}
	}
	return func(name string) (io.ReadCloser, int64, error) {
		m, found := members[path.Join("/", name)]
		if m.link != "" {
			m, found = members[m.link]
		}
		if !found || m.link != "" {
			return nil, 0, fs.ErrNotExist
		}
		return io.NopCloser(io.NewSectionReader(archive, m.offset, m.size)), m.size, nil
	}, nil
}

func (f Files) open(name string) (io.ReadCloser, int64, error) {
	file, size, err := f(name)
	if errors.Is(err, fs.ErrNotExist) {
		err = malformed("%.200q is missing", name)
	}
	return file, size, err
}

func (f Files) read(name string) ([]byte, error) {
	file, _, err := f.open(name)
	if err != nil {
		return nil, err
	}
	return readDocument(file)
}

func (f Files) has(name string) bool {
	file, _, err := f(name)
	if err == nil {
		_ = file.Close()
	}
	return !errors.Is(err, fs.ErrNotExist)
}

func blobPath(digest string) string { return "blobs/" + strings.Replace(digest, ":", "/", 1) }

// Manifest implements Source.
func (f Files) Manifest(_ context.Context, digest string) ([]byte, error) {
	return f.read(blobPath(digest))
}

// Blob implements Source.
func (f Files) Blob(_ context.Context, blob v1.Descriptor) (io.ReadCloser, error) {
	file, _, err := f.open(blobPath(blob.Digest.String()))
	return file, err
}

// Find returns the image with a tag, which may be empty if there is only one.
func (f Files) Find(ctx context.Context, tag string, platform v1.Platform) (Image, error) {
	// Newer versions of docker write both, and only this one lists just what is in the archive.
	if f.has("manifest.json") {
		return f.findSaved(tag, platform)
	}
	if !f.has("index.json") {
		return Image{}, malformed(
			"it has neither index.json nor manifest.json; " +
				"give an OCI layout or what `docker save` wrote, or import a root file system without a prefix")
	}
	index, err := readJSON[document](f, "index.json")
	if err != nil {
		return Image{}, err
	}
	entries, err := tagged(index.Manifests, tag, func(d v1.Descriptor) []string {
		return []string{d.Annotations["org.opencontainers.image.ref.name"], d.Annotations["io.containerd.image.name"]}
	})
	if err != nil {
		return Image{}, err
	}
	chosen, err := choose(entries, platform)
	if err != nil {
		return Image{}, err
	}
	return Find(ctx, f, chosen.Digest.String(), platform)
}

func readJSON[T any](f Files, name string) (value T, err error) {
	data, err := f.read(name)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(data, &value); err != nil {
		return value, malformed("%s cannot be read (%v)", name, err)
	}
	return value, nil
}

// tagged keeps the entries that have a tag; it is never empty. Without a tag, all must have the same names.
func tagged[T any](entries []T, tag string, namesOf func(T) []string) ([]T, error) {
	var matches []T
	var known []string
	for _, entry := range entries {
		names := slices.DeleteFunc(slices.Clone(namesOf(entry)), func(name string) bool { return name == "" })
		if tag == "" || slices.ContainsFunc(names, func(name string) bool { return sameTag(name, tag) }) {
			matches = append(matches, entry)
		}
		if label := strings.Join(names, " or "); label != "" && !slices.Contains(known, label) {
			known = append(known, label)
		}
	}
	switch list := fmt.Sprintf("%.300s", strings.Join(known, ", ")); {
	case len(entries) == 0:
		return nil, malformed("it lists no image")
	case len(matches) == 0:
		return nil, store.Errorf(store.ErrNotFound, "there is no image %.100q in it; it has [%s]", tag, list)
	case tag == "" && len(known) > 1:
		return nil, store.Errorf(store.ErrInvalid, "it holds several images (%s); add :TAG to the path", list)
	}
	return matches, nil
}

// sameTag also knows that debian stands for library/debian:latest on the default registry.
func sameTag(have, want string) bool {
	a, errA := name.NewTag(have)
	b, errB := name.NewTag(want)
	return have == want || errA == nil && (a.TagStr() == want || errB == nil && a.Name() == b.Name())
}
