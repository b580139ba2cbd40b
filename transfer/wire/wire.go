// Package wire holds the vocabulary of the remote protocol that clients and the
// hub share; docs/reference/protocol.md describes the exchanges. Every value is checked as
// it is parsed, so it can go into a path or a URL as it is.
package wire

import (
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
	// Compact says that a directory keeps its larger objects only as streams.
	Compact Extension = "compact"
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
