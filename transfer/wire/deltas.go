package wire

import (
	"encoding/json"
	"fmt"
	"slices"

	"karapace.org/karapace/store"
)

// Base is the object that a delta stream starts from. The zero value, written
// "none", makes the stream a compressed object.
type Base store.Digest

func (b Base) String() string {
	if store.Digest(b).IsZero() {
		return "none"
	}
	return store.Digest(b).String()
}

// MarshalText implements encoding.TextMarshaler.
func (b Base) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Base) UnmarshalText(text []byte) error {
	if string(text) == "none" {
		*b = Base{}
		return nil
	}
	digest, err := store.ParseDigest(string(text))
	*b = Base(digest)
	return err
}

// DeltaPath returns the place of a delta stream below a remote's root.
func DeltaPath(target store.Digest, base Base) string {
	return "deltas/" + target.String() + "/" + base.String()
}

// DeltaIndexPath returns the place of an object's DeltaIndex.
func DeltaIndexPath(target store.Digest) string { return "deltas/" + target.String() + "/index.json" }

// DeltaIndex lists the streams that a directory holds for one object.
type DeltaIndex struct {
	// Size is that of the plain object.
	Size int64 `json:"size"`
	// Streams are in delta format 1, each in one file at its DeltaPath. Release 0.1.0 reads these.
	Streams []DeltaStream `json:"streams"`
	// Streams2 may be in format 2, and in several parts. Each has a File.
	Streams2 []DeltaStream `json:"streams2,omitempty"`
	// Source is set if the directory has the object only as a delta from this other one.
	Source store.Digest `json:"source,omitzero"`
	// Depth is the length of the longest chain of sources that ends at this object.
	Depth int `json:"depth,omitempty"`
}

// All returns the streams of both lists.
func (x DeltaIndex) All() []DeltaStream { return slices.Concat(x.Streams2, x.Streams) }

// From returns the stream from a base, in the newer format if there are two.
func (x DeltaIndex) From(base Base) (DeltaStream, bool) {
	for _, stream := range x.All() {
		if stream.Base == base {
			return stream, true
		}
	}
	return DeltaStream{}, false
}

// DeltaStream is one entry of a DeltaIndex.
type DeltaStream struct {
	Base Base  `json:"base"`
	Size int64 `json:"size"`
	// File is the hash of the stream, which names its parts. It is zero for a stream at its DeltaPath.
	File store.Digest `json:"file,omitzero"`
	// PartSize is the size of each part but the last. It is 0 for a stream at its DeltaPath.
	PartSize int64 `json:"part_size,omitempty"`
}

// MaxStreamParts is the limit on the parts of one stream.
const MaxStreamParts = 4096

// Parts returns how many files the stream is kept in.
func (s DeltaStream) Parts() int64 {
	if s.PartSize <= 0 || s.Size <= 0 {
		return 1
	}
	return (s.Size-1)/s.PartSize + 1
}

// Part returns the place and the size of one of the stream's files, counting from 0.
func (s DeltaStream) Part(target store.Digest, n int64) (path string, size int64) {
	if s.File.IsZero() {
		return DeltaPath(target, s.Base), s.Size
	}
	return fmt.Sprintf("deltas/%s/%s.%d", target, s.File, n), min(s.PartSize, s.Size-n*s.PartSize)
}

func (s DeltaStream) isValid() bool {
	if s.File.IsZero() {
		return s.PartSize == 0
	}
	return s.Size > 0 && s.PartSize > 0 && s.Parts() <= MaxStreamParts
}

// ParseDeltaIndex decodes an index.json.
func ParseDeltaIndex(data []byte) (DeltaIndex, error) {
	var index DeltaIndex
	if err := json.Unmarshal(data, &index); err != nil {
		return DeltaIndex{}, store.Errorf(store.ErrIntegrity, "an index of deltas is not valid: %v", err)
	}

	for _, stream := range index.All() {
		if !stream.isValid() {
			return DeltaIndex{}, store.Errorf(store.ErrIntegrity,
				"an index of deltas is not valid: the stream from %s must have 1 "+
					"to %d parts", stream.Base, MaxStreamParts)
		}
	}
	return index, nil
}
