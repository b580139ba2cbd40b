package envs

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

// entryName returns the name of a blob's entry, such as Layer/KEY.
func entryName[K ~[32]byte](kind wire.Kind, key K) string {
	return string(kind) + "/" + store.Digest(key).String()
}

// keyIn undoes entryName. It gives zero for any other text.
func keyIn(name string) store.Digest {
	_, digits, _ := strings.Cut(name, "/")
	key, _ := store.ParseDigest(digits)
	return key
}

// facts is the document of a blob's entry: what the hub found out as it took the blob.
type facts struct {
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

// holding is one repository's copy of a blob. Many repositories can hold the same one.
type holding struct {
	storage.Entry
	facts
}

func holdingOf(entry storage.Entry) (h holding, err error) {
	h.Entry = entry
	if len(entry.Document) > 0 {
		h.facts, err = storage.Decode[facts](entry)
	}
	return h, err
}

// isUnchecked reports whether this is a layer or an environment whose key does not follow from its content.
func (h holding) isUnchecked() bool { return !h.Shape.IsZero() && !h.Verified }

// hasContent is false for an object that a replica has entered but not yet fetched.
func (h holding) hasContent() bool { return len(h.Blobs) > 0 }

// withContent completes a described record, once its bytes are stored.
func (h holding) withContent(blob storage.Blob) holding {
	h.Blobs = []storage.Blob{blob}
	h.Document = storage.Encode(h.facts)
	return h
}

// holdings returns every copy of a blob, the one to serve first.
func holdings(ctx context.Context, r storage.Reader, name string) ([]holding, error) {
	entries, err := r.Across(ctx, storage.Environments, name)
	if err != nil {
		return nil, err
	}

	all := make([]holding, len(entries))
	for i, entry := range entries {
		all[i], err = holdingOf(entry)
		if err != nil {
			return nil, err
		}
	}

	slices.SortStableFunc(all, func(a, b holding) int {
		return cmp.Or(cmp.Compare(b.rank(), a.rank()), b.Updated.Compare(a.Updated))
	})
	return all, nil
}

func (h holding) rank() int {
	switch {
	case h.Verified:
		return 2
	case h.hasContent():
		return 1
	}
	return 0
}

// find returns the best copy that the caller may read. A blob that is out of
// the caller's reach looks like one that is absent.
func (c caller) find(ctx context.Context, r storage.Reader, name string) (holding, error) {
	all, err := holdings(ctx, r, name)
	if err != nil {
		return holding{}, err
	}

	for _, h := range all {
		if c.mayRead(h.Repo) {
			return h, nil
		}
	}
	return holding{}, store.Errorf(store.ErrNotFound, "the hub has no %s that you may read", name)
}

// object is a stored object. The zero value is "no base".
type object struct {
	key  store.Digest
	blob storage.Blob
}

func (o object) isNone() bool { return o.key.IsZero() }

func objectEntry(key store.Digest, blobs ...storage.Blob) storage.Entry {
	return storage.Entry{Name: entryName(wire.Object, key), Life: storage.Part, Blobs: blobs}
}

// findObject returns an object that the caller may read and the hub holds.
func (s *Server) findObject(ctx context.Context, c caller, key store.Digest) (object, error) {
	if key.IsZero() {
		return object{}, nil
	}

	h, err := c.find(ctx, s.store.Reader, entryName(wire.Object, key))
	if err != nil {
		return object{}, err
	}
	if !h.hasContent() {
		return object{}, store.Errorf(store.ErrNotFound, "this replica has not fetched %s", h.Name)
	}
	return object{key, h.Blobs[0]}, nil
}

// openObject opens an object for reading here and there. It gives nil for "no base".
func (s *Server) openObject(ctx context.Context, o object) (content *io.SectionReader, release func(), err error) {
	if o.isNone() {
		return nil, func() {}, nil
	}

	file, err := s.store.OpenLocal(ctx, o.blob)
	if err != nil {
		return nil, nil, err
	}
	return io.NewSectionReader(file, 0, o.blob.Size), func() { _ = file.Close() }, nil
}
