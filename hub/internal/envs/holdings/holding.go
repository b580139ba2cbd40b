package holdings

import (
	"cmp"
	"context"
	"io"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Name returns the name of a blob's entry, such as Layer/KEY.
func Name[K ~[32]byte](kind wire.Kind, key K) string {
	return string(kind) + "/" + store.Digest(key).String()
}

// KeyIn undoes entryName. It gives zero for any other text.
func KeyIn(name string) store.Digest {
	_, digits, _ := strings.Cut(name, "/")
	key, _ := store.ParseDigest(digits)
	return key
}

// Facts is the document of a blob's entry: what the hub found out as it took the blob.
type Facts struct {
	// Verified is set for a layer or an environment whose key follows from its
	// content, so that nothing else can have that key.
	Verified bool `json:"verified"`
	// Shape differs between two layers or environments with one key that give different trees.
	Shape store.Digest `json:"shape"`
	// Optional is the part of the entry's Needs that some clients do not push.
	Optional []string `json:"optional,omitempty"`

	// DeltaBase and DeltaSize describe the delta as which an object arrived, if it did.
	DeltaBase store.Digest `json:"delta_base,omitzero"`
	DeltaSize int64        `json:"delta_size,omitempty"`
}

// Holding is one repository's copy of a blob. Many repositories can hold the same one.
type Holding struct {
	storage.Entry
	Facts
}

// Of reads the facts of an entry.
func Of(entry storage.Entry) (h Holding, err error) {
	h.Entry = entry
	if len(entry.Document) > 0 {
		h.Facts, err = storage.Decode[Facts](entry)
	}
	return h, err
}

// IsUnchecked reports whether this is a layer or an environment whose key does not follow from its content.
func (h Holding) IsUnchecked() bool { return !h.Shape.IsZero() && !h.Verified }

// HasContent is false for an object that a replica has entered but not yet fetched.
func (h Holding) HasContent() bool { return len(h.Blobs) > 0 }

// WithContent completes a described record, once its bytes are stored.
func (h Holding) WithContent(blob storage.Blob) Holding {
	h.Blobs = []storage.Blob{blob}
	h.Document = storage.Encode(h.Facts)
	return h
}

// Copies returns every copy of a blob, the one to serve first.
func Copies(ctx context.Context, r storage.Reader, name string) ([]Holding, error) {
	entries, err := r.Across(ctx, storage.Environments, name)
	if err != nil {
		return nil, err
	}

	all := make([]Holding, len(entries))
	for i, entry := range entries {
		all[i], err = Of(entry)
		if err != nil {
			return nil, err
		}
	}

	slices.SortStableFunc(all, func(a, b Holding) int {
		return cmp.Or(cmp.Compare(b.rank(), a.rank()), b.Updated.Compare(a.Updated))
	})
	return all, nil
}

func (h Holding) rank() int {
	switch {
	case h.Verified:
		return 2
	case h.HasContent():
		return 1
	}
	return 0
}

// Find returns the best copy that the caller may read. A blob that is out of
// the caller's reach looks like one that is absent.
func (c Caller) Find(ctx context.Context, r storage.Reader, name string) (Holding, error) {
	all, err := Copies(ctx, r, name)
	if err != nil {
		return Holding{}, err
	}

	for _, h := range all {
		if c.MayRead(h.Repo) {
			return h, nil
		}
	}
	return Holding{}, store.Errorf(store.ErrNotFound, "the hub has no %s that you may read", name)
}

// Object is a stored object. The zero value is "no base".
type Object struct {
	Key  store.Digest
	Blob storage.Blob
}

// Object is for a copy of an object that has its content.
func (h Holding) Object() Object { return Object{KeyIn(h.Name), h.Blobs[0]} }

// IsNone reports the zero value.
func (o Object) IsNone() bool { return o.Key.IsZero() }

// ObjectEntry has no content if it is given no blob.
func ObjectEntry(key store.Digest, blobs ...storage.Blob) storage.Entry {
	return storage.Entry{Name: Name(wire.Object, key), Life: storage.Part, Blobs: blobs}
}

// FindObject returns an object that the caller may read and the hub holds.
func (c Caller) FindObject(ctx context.Context, r storage.Reader, key store.Digest) (Object, error) {
	if key.IsZero() {
		return Object{}, nil
	}

	h, err := c.Find(ctx, r, Name(wire.Object, key))
	if err != nil {
		return Object{}, err
	}
	if !h.HasContent() {
		return Object{}, store.Errorf(store.ErrNotFound, "this replica has not fetched %s", h.Name)
	}
	return h.Object(), nil
}

// Open opens an object for reading here and there. It gives nil for "no base".
func (o Object) Open(ctx context.Context, s *storage.Store) (content *io.SectionReader, release func(), err error) {
	if o.IsNone() {
		return nil, func() {}, nil
	}

	file, err := s.OpenLocal(ctx, o.Blob)
	if err != nil {
		return nil, nil, err
	}
	return io.NewSectionReader(file, 0, o.Blob.Size), func() { _ = file.Close() }, nil
}
