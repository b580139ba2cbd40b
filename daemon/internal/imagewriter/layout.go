package imagewriter

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"golang.org/x/sys/unix"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// The files of a layout, beside its blobs.
const (
	markFile  = "oci-layout"
	mark      = `{"imageLayoutVersion":"1.0.0"}`
	indexFile = "index.json"
	blobsDir  = "blobs/sha256/"
)

const tagAnnotation = "org.opencontainers.image.ref.name"

// Name is what an image is called in a file.
type Name struct {
	// Tag finds it there, as in oci:DIR:TAG.
	Tag string
	// Reference is the name that an engine gives it when it loads the file.
	Reference string
}

var (
	notInRepositories = regexp.MustCompile(`[^a-z0-9]+`)
	plainTag          = regexp.MustCompile(`^\w[\w.-]{0,127}$`)
	wholeReference    = regexp.MustCompile(`^([\w.-]+(:\d+)?/)?[a-z0-9]+([._/-]+[a-z0-9]+)*(:\w[\w.-]{0,127})?$`)
)

// ParseName takes a tag, a whole IMAGE:TAG or "". A tag alone is one of an image that is called like the environment.
func ParseName(text, environment string) (Name, error) {
	switch text = cmp.Or(text, "latest"); {
	case plainTag.MatchString(text):
		repository := strings.Trim(notInRepositories.ReplaceAllString(strings.ToLower(environment), "-"), "-")
		return Name{text, "localhost/" + cmp.Or(repository, "environment") + ":" + text}, nil
	case !wholeReference.MatchString(text):
		return Name{}, store.Errorf(store.ErrInvalid,
			"%.100q is no tag; write TAG or IMAGE:TAG, with IMAGE in lower case", text)
	case strings.LastIndex(text, ":") <= strings.LastIndex(text, "/"):
		return Name{text, text + ":latest"}, nil
	}
	return Name{text, text}, nil
}

// list returns an index with the manifest under this name, in place of any other that had it.
func (n Name) list(index v1.IndexManifest, manifest []byte) []byte {
	entry := describe(types.OCIManifestSchema1, manifest)
	entry.Annotations = map[string]string{tagAnnotation: n.Tag, "io.containerd.image.name": n.Reference}

	hadTag := func(d v1.Descriptor) bool { return d.Annotations[tagAnnotation] == n.Tag }
	others := slices.DeleteFunc(index.Manifests, hadTag)
	index.SchemaVersion, index.MediaType, index.Manifests = 2, types.OCIImageIndex, append(others, entry)
	return encode(index)
}

// Layout is a folder in the OCI layout, which may hold other images too.
type Layout struct {
	root *os.Root
	name Name
}

// OpenLayout takes a folder that is empty or a layout.
func OpenLayout(root *os.Root, name Name) (Layout, error) {
	l := Layout{root, name}
	if _, err := root.Lstat(markFile); err != nil {
		if entries, err := fs.ReadDir(root.FS(), "."); err != nil || len(entries) > 0 {
			return l, store.Errorf(store.ErrExists, "that folder is neither empty nor an OCI layout; give a new one")
		}
		if err := root.WriteFile(markFile, []byte(mark), 0o666); err != nil {
			return l, err
		}
	}

	_, err := l.readIndex()
	return l, cmp.Or(err, root.MkdirAll(blobsDir, 0o777))
}

func (l Layout) readIndex() (index v1.IndexManifest, err error) {
	file, err := l.root.OpenFile(indexFile, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return index, nil
	}
	if err != nil {
		return index, err
	}
	defer file.Close()

	if err := json.NewDecoder(io.LimitReader(file, store.MaxRecordSize)).Decode(&index); err != nil {
		return index, store.Errorf(store.ErrInvalid, "the layout's %s cannot be read (%v); give a new folder", indexFile, err)
	}
	return index, nil
}

// PutBlob implements Sink.
func (l Layout) PutBlob(_ context.Context, digest v1.Hash, content *io.SectionReader) (stored bool, err error) {
	if info, err := l.root.Stat(blobsDir + digest.Hex); err == nil && info.Size() == content.Size() {
		return false, nil
	}
	return true, l.replace(blobsDir+digest.Hex, content)
}

// PutManifest implements Sink.
func (l Layout) PutManifest(ctx context.Context, manifest []byte) error {
	if _, err := l.PutBlob(ctx, describe("", manifest).Digest, sectionOf(manifest)); err != nil {
		return err
	}
	folder, err := l.root.Open(".")
	if err != nil {
		return err
	}
	defer folder.Close()
	if err := durable.SyncFileSystem(folder); err != nil {
		return err
	}

	_ = unix.Flock(int(folder.Fd()), unix.LOCK_EX) // Against another export. A network share may have no locks.
	index, err := l.readIndex()
	if err != nil {
		return err
	}
	return cmp.Or(l.replace(indexFile, sectionOf(l.name.list(index, manifest))), durable.SyncFileSystem(folder))
}

// replace lets a file appear only when it is whole.
func (l Layout) replace(name string, content io.Reader) error {
	draft := ".karapace-partial-" + rand.Text()
	file, err := l.root.Create(draft)
	if err != nil {
		return err
	}

	_, err = io.Copy(file, content)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = l.root.Rename(draft, name)
	}
	if err != nil {
		_ = l.root.Remove(draft)
	}
	return err
}
