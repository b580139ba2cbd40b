// Package wire holds the vocabulary of the remote protocol that clients and the
// hub share; docs/reference/protocol.md describes the exchanges. Every value is checked as
// it is parsed, so it can go into a path or a URL as it is.
package wire

import (
	"encoding/json"
	"slices"

	"karapace.org/karapace/store"
)

// Kind is a kind of blob, spelt as in /blobs/KIND.
type Kind string

// The kinds of blob.
const (
	Object   Kind = "Object"
	Layer    Kind = "Layer"
	Metadata Kind = "Metadata"
)

// Blob names one blob on a remote.
type Blob struct {
	Kind Kind
	Key  store.Digest
}

// Path returns the blob's place below a remote's root.
func (b Blob) Path() string { return "blobs/" + string(b.Kind) + "/" + b.Key.String() }

// Header names and media types.
const (
	ProtocolHeader = "X-Karapace-Protocol"
	OffsetHeader   = "X-Karapace-Offset"
	DeltaMediaType = "application/vnd.karapace.delta"
)

// The files at the root of a directory remote.
const (
	RegistryFile     = "registry.json"
	AnnouncementFile = "karapace.json"
)

// Extension is an ability beyond plain v1.
type Extension string

// The extensions that a server can announce.
const (
	Ranges     Extension = "ranges"
	Tags       Extension = "tags"
	Deltas     Extension = "deltas"
	DeltaFiles Extension = "delta-files"
	Uploads    Extension = "uploads"
	// Deltas2 says that a hub takes uploads in delta format 2, and serves it to those who ask.
	Deltas2    Extension = "deltas-2"
	Signatures Extension = "signatures"
	PushCheck  Extension = "push-check"
	TagHistory Extension = "history"
)

// DeltaFormatParameter is the query parameter with which a client names the newest delta format that it reads.
const DeltaFormatParameter = "format"

// Announcement is a hub's answer to GET /, and a directory's karapace.json.
type Announcement struct {
	Protocol   int         `json:"protocol"`
	Extensions []Extension `json:"extensions"`
}

// Has reports whether the server announced an extension.
func (a Announcement) Has(extension Extension) bool {
	return a.Protocol == 1 && slices.Contains(a.Extensions, extension)
}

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
	Size    int64         `json:"size"`
	Streams []DeltaStream `json:"streams"`
}

// DeltaStream is one entry of a DeltaIndex.
type DeltaStream struct {
	Base Base  `json:"base"`
	Size int64 `json:"size"`
}

// ParseDeltaIndex decodes an index.json.
func ParseDeltaIndex(data []byte) (DeltaIndex, error) {
	var index DeltaIndex
	if err := json.Unmarshal(data, &index); err != nil {
		return DeltaIndex{}, store.Errorf(store.ErrIntegrity, "an index of deltas is not valid: %v", err)
	}
	return index, nil
}
