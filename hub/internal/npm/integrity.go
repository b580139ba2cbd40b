package npm

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// dist says where a tarball is and what it hashes to.
type dist struct {
	Tarball   string `json:"tarball"`
	Integrity string `json:"integrity,omitempty"`
	SHA1      string `json:"shasum,omitempty"`
}

func integrityOf(digest storage.Digest) string {
	sum, _ := hex.DecodeString(digest.Hex())
	return string(digest.Algorithm()) + "-" + base64.StdEncoding.EncodeToString(sum)
}

// hashes takes a tarball in each algorithm that an integrity string can name.
type hashes map[string]hash.Hash

func newHashes() hashes {
	return hashes{"sha1": sha1.New(), "sha256": sha256.New(), "sha512": sha512.New()}
}

func (h hashes) Write(p []byte) (int, error) {
	for _, one := range h {
		one.Write(p)
	}
	return len(p), nil
}

func (h hashes) hex(algorithm string) string { return hex.EncodeToString(h[algorithm].Sum(nil)) }

// check compares each hash that d states in an algorithm that is known.
func (h hashes) check(d dist) error {
	if d.SHA1 != "" && !strings.EqualFold(d.SHA1, h.hex("sha1")) {
		return store.Errorf(store.ErrInvalid, "the tarball does not match its dist.shasum; pack and publish it again")
	}
	for stated := range strings.FieldsSeq(d.Integrity) {
		stated, _, _ = strings.Cut(stated, "?")
		algorithm, sum, _ := strings.Cut(stated, "-")
		if one := h[algorithm]; one != nil && sum != base64.StdEncoding.EncodeToString(one.Sum(nil)) {
			return store.Errorf(store.ErrInvalid, "the tarball does not match its dist.integrity; pack and publish it again")
		}
	}
	return nil
}
