package storage

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/store"
)

// Protocol is a name space of repositories, such as "oci". Policies see it too.
type Protocol string

// Repo is a repository: the unit of authorisation and of transactions. It
// exists while it has entries.
type Repo struct {
	Protocol Protocol
	Name     string
}

func (r Repo) String() string { return string(r.Protocol) + ":" + r.Name }

// fits reports whether a rule's protocol and pattern cover the repository. An empty one covers all.
func (r Repo) fits(protocol Protocol, names units.Pattern) bool {
	return (protocol == "" || protocol == r.Protocol) && (names == "" || names.Match(r.Name))
}

// The starts of names that mean the same in every protocol.
const (
	// TagPrefix starts the name of every entry whose Life is Tag.
	TagPrefix = "tag/"
	// UploadPrefix starts the name of an unfinished upload.
	UploadPrefix = "upload/"
)

// Life tells GC how long an entry stays. The numbers are stored.
type Life int

// Whatever its Life, an entry stays while a live entry needs it, while its
// subject is live, and for the grace period after it was written or touched.
const (
	// Kept stays until it is deleted.
	Kept Life = iota
	// Tag needs one entry, and stays until it is deleted or a retention rule takes it.
	Tag
	// Version stays until it is deleted or a rule for untagged versions takes it.
	Version
	// Part has no life of its own.
	Part
)

// Entry is a named record in a repository.
type Entry struct {
	Name string
	Life Life
	// Document is the protocol's own small record; see Encode and Decode.
	Document []byte
	// Blobs is the content that the entry keeps from GC, in the order given.
	Blobs []Blob
	// Needs names entries of the same repository that live while this one does.
	Needs []string
	// Subject names an entry of the same repository that this one is attached to.
	Subject string

	// The store sets the rest. Pulled is zero before the first pull.
	Repo                     Repo
	Updated, Touched, Pulled time.Time
}

// TagName returns the name of a tag as clients write it.
func (e Entry) TagName() string { return strings.TrimPrefix(e.Name, TagPrefix) }

// Target returns the name of the entry that a tag points at, or "" for the zero entry.
func (e Entry) Target() string {
	if len(e.Needs) == 0 {
		return ""
	}
	return e.Needs[0]
}

// LastUsed returns when the entry was last written, pulled or asked about.
func (e Entry) LastUsed() time.Time {
	if e.Pulled.After(e.Touched) {
		return e.Pulled
	}
	return e.Touched
}

// PulledAt returns the time of the last pull in Unix seconds, or nil.
func (e Entry) PulledAt() *int64 {
	if e.Pulled.IsZero() {
		return nil
	}
	return new(e.Pulled.Unix())
}

// Encode returns a value as an entry's document.
func Encode[T any](value T) []byte {
	document, err := json.Marshal(value)
	if err != nil {
		panic(err) // Documents are structs of plain data.
	}
	return document
}

// Decode returns an entry's document as a T.
func Decode[T any](entry Entry) (T, error) {
	var value T
	if err := json.Unmarshal(entry.Document, &value); err != nil {
		return value, fmt.Errorf("the index's record %s of %s is damaged; restore the index from a backup: %w",
			entry.Name, entry.Repo, err)
	}
	return value, nil
}

// DecodeAll is Decode for the result of a query.
func DecodeAll[T any](entries []Entry, err error) ([]T, error) {
	values := make([]T, len(entries))
	for i := 0; err == nil && i < len(entries); i++ {
		values[i], err = Decode[T](entries[i])
	}
	return values, err
}

// Load is Get and then Decode. For an entry that is absent it gives the zero T, and no error.
func Load[T any](ctx context.Context, r Reader, repo Repo, name string) (value T, found bool, err error) {
	entry, err := r.Get(ctx, repo, name)
	if errors.Is(err, store.ErrNotFound) {
		return value, false, nil
	}
	if err == nil {
		value, err = Decode[T](entry)
	}
	return value, err == nil, err
}

// MaxName is the limit on the name of a repository or an entry, in bytes.
const MaxName = 1024

// storable reports whether both databases take these as keys.
func storable(names ...string) bool {
	for _, name := range names {
		if len(name) > MaxName || !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
			return false
		}
	}
	return true
}
