package store

import (
	"bytes"
	"encoding/hex"
	"hash"
	"regexp"
	"strings"

	"lukechampine.com/blake3"
)

// Digest is a BLAKE3 hash, and the key of an object. The zero value means
// "none" and is written as the empty string.
type Digest [32]byte

// LayerKey names a layer: the BLAKE3 of its JSON. The zero value means "none".
type LayerKey Digest

// EnvID identifies an environment.
type EnvID Digest

// Sum returns the digest of data.
func Sum(data []byte) Digest { return blake3.Sum256(data) }

// NewHasher returns a hash whose sum converts to a Digest.
func NewHasher() hash.Hash { return blake3.New(len(Digest{}), nil) }

// ParseDigest accepts exactly 64 lower-case hex digits.
func ParseDigest(s string) (Digest, error) {
	var d Digest
	if len(s) == 2*len(d) && strings.ToLower(s) == s {
		if _, err := hex.Decode(d[:], []byte(s)); err == nil {
			return d, nil
		}
	}
	return Digest{}, Errorf(ErrInvalid, "%.80q is not a key: expected 64 lower-case hex digits", s)
}

// ParseEnvID accepts exactly 64 lower-case hex digits.
func ParseEnvID(s string) (EnvID, error) {
	d, err := ParseDigest(s)
	return EnvID(d), err
}

// ParseLayerKey accepts exactly 64 lower-case hex digits.
func ParseLayerKey(s string) (LayerKey, error) {
	d, err := ParseDigest(s)
	return LayerKey(d), err
}

func (d Digest) String() string { return hex.EncodeToString(d[:]) }

func (k LayerKey) String() string { return Digest(k).String() }

func (e EnvID) String() string { return Digest(e).String() }

// Short returns the first twelve digits, the format's short_id.
func (e EnvID) Short() string { return e.String()[:12] }

// IsZero reports whether d is "none".
func (d Digest) IsZero() bool { return d == Digest{} }

// IsZero reports whether k is "none".
func (k LayerKey) IsZero() bool { return k == LayerKey{} }

// IsZero reports whether e is "none".
func (e EnvID) IsZero() bool { return e == EnvID{} }

// MarshalText implements encoding.TextMarshaler.
func (d Digest) MarshalText() ([]byte, error) {
	if d.IsZero() {
		return []byte{}, nil
	}
	return hex.AppendEncode(nil, d[:]), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Digest) UnmarshalText(text []byte) (err error) {
	*d = Digest{}
	if len(text) > 0 {
		*d, err = ParseDigest(string(text))
	}
	return err
}

// MarshalText implements encoding.TextMarshaler.
func (k LayerKey) MarshalText() ([]byte, error) { return Digest(k).MarshalText() }

// UnmarshalText implements encoding.TextUnmarshaler.
func (k *LayerKey) UnmarshalText(text []byte) error { return (*Digest)(k).UnmarshalText(text) }

// MarshalText implements encoding.TextMarshaler.
func (e EnvID) MarshalText() ([]byte, error) { return Digest(e).MarshalText() }

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *EnvID) UnmarshalText(text []byte) error { return (*Digest)(e).UnmarshalText(text) }

// Name is an environment's name. The empty name means "unnamed".
type Name string

const maxNameLength = 64

var namePattern = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

// ParseName accepts what the original accepts.
func ParseName(s string) (Name, error) {
	if len(s) > maxNameLength || !namePattern.MatchString(s) {
		return "", Errorf(ErrInvalid, "%.80q is not a valid name: use 1 to %d letters, digits, '_' or '-'",
			s, maxNameLength)
	}
	return Name(s), nil
}

func compareKeys[K ~[32]byte](a, b K) int { return bytes.Compare(a[:], b[:]) }
