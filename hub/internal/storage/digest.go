package storage

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"hash"
	"strings"

	"karapace.org/karapace/store"
)

// Algorithm is a hash function that blobs can be keyed by.
type Algorithm string

// The algorithms.
const (
	BLAKE3 Algorithm = "blake3"
	SHA256 Algorithm = "sha256"
	SHA512 Algorithm = "sha512"

	// packed keys the stream of a pack by its BLAKE3. No client can name such a blob,
	// so no stream is ever packed itself.
	packed Algorithm = "packed"
)

var hexLength = map[Algorithm]int{BLAKE3: 64, SHA256: 64, SHA512: 128}

func (a Algorithm) hasher() hash.Hash {
	switch a {
	case BLAKE3, packed:
		return store.NewHasher()
	case SHA512:
		return sha512.New()
	default:
		return sha256.New()
	}
}

// Sum returns the digest of data.
func (a Algorithm) Sum(data []byte) Digest {
	h := a.hasher()
	h.Write(data)
	return a.digestOf(h)
}

func (a Algorithm) digestOf(h hash.Hash) Digest { return Digest{a, hex.EncodeToString(h.Sum(nil))} }

// Digest is the key of a blob, written ALGORITHM:HEX. It is safe in a path.
type Digest struct {
	algorithm Algorithm
	hex       string
}

// ParseDigest accepts a known algorithm and its number of lower-case hex digits.
func ParseDigest(s string) (Digest, error) {
	name, digits, _ := strings.Cut(s, ":")
	length, known := hexLength[Algorithm(name)]
	if !known || len(digits) != length || strings.Trim(digits, "0123456789abcdef") != "" {
		return Digest{}, store.Errorf(store.ErrInvalid,
			"%.150q is not a digest: expected sha256: and 64 lower-case hex digits", s)
	}
	return Digest{Algorithm(name), digits}, nil
}

// parseStoredDigest is ParseDigest for the index's own rows, which also name streams.
func parseStoredDigest(s string) (Digest, error) {
	digits, isStream := strings.CutPrefix(s, string(packed)+":")
	if !isStream {
		return ParseDigest(s)
	}

	digest, err := ParseDigest(string(BLAKE3) + ":" + digits)
	digest.algorithm = packed
	return digest, err
}

// DigestOf returns the key of a Karapace object.
func DigestOf(key store.Digest) Digest { return Digest{BLAKE3, key.String()} }

// Algorithm returns the part before the colon.
func (d Digest) Algorithm() Algorithm { return d.algorithm }

// Hex returns the part after the colon.
func (d Digest) Hex() string { return d.hex }

// IsZero reports whether d is the zero value.
func (d Digest) IsZero() bool { return d == Digest{} }

func (d Digest) String() string { return string(d.algorithm) + ":" + d.hex }

// MarshalText implements encoding.TextMarshaler.
func (d Digest) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Digest) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDigest(string(text))
	return err
}

func (d Digest) path() string { return string(d.algorithm) + "/" + d.hex[:2] + "/" + d.hex }

// Blob is stored content.
type Blob struct {
	Digest Digest `json:"digest"`
	Size   int64  `json:"size"`
}
