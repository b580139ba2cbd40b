// Package packtest makes tarballs, bundles and signatures for tests.
package packtest

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/clearsign"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"karapace.org/karapace/internal/testkit"
)

// Tarball returns a gzipped tar of names, each followed by its content.
func Tarball(members ...string) []byte {
	var out bytes.Buffer
	zipped, _ := gzip.NewWriterLevel(&out, gzip.BestSpeed)
	archive := tar.NewWriter(zipped)
	for pair := range slices.Chunk(members, 2) {
		_ = archive.WriteHeader(&tar.Header{Name: pair[0], Mode: 0o644, Size: int64(len(pair[1]))})
		_, _ = archive.Write([]byte(pair[1]))
	}
	_, _ = archive.Close(), zipped.Close()
	return out.Bytes()
}

// WriteTree makes a folder of names, each followed by its content.
func WriteTree(t testing.TB, files ...string) string {
	t.Helper()
	dir := testkit.TempDir(t)
	for pair := range slices.Chunk(files, 2) {
		testkit.WriteFiles(t, dir, map[string]string{pair[0]: pair[1]})
	}
	return dir
}

// Hex returns a SHA-256.
func Hex(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// Manifest stands for the invocation image that every Descriptor names.
const Manifest = `{"schemaVersion":2}`

// Descriptor returns a bundle.json.
func Descriptor(name, version string) []byte {
	return fmt.Appendf(nil, `{
  "schemaVersion": "v1.0.0", "name": %q, "version": %q, "description": "A shop front", "keywords": ["retail"],
  "invocationImages": [{"image": "example.org/installer", "contentDigest": "sha256:%s"}]
}
`, name, version, Hex([]byte(Manifest)))
}

// BlobPath returns where a thick bundle has a blob.
func BlobPath(content string) string { return "artifacts/layout/blobs/sha256/" + Hex([]byte(content)) }

// Thick returns a thick bundle with one layer.
func Thick(descriptor, layer []byte) []byte {
	return Tarball("./bundle.json", string(descriptor), BlobPath(Manifest), Manifest, BlobPath(string(layer)), string(layer))
}

// Signer is a new OpenPGP key.
type Signer struct {
	// Keyring is the armored public key.
	Keyring     string
	Fingerprint string

	t   testing.TB
	key *openpgp.Entity
}

// NewSigner makes a key.
func NewSigner(t testing.TB) Signer {
	t.Helper()
	key, err := openpgp.NewEntity("release", "", "release@example.org", &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA})
	testkit.Check(t, err)
	var public bytes.Buffer
	w, err := armor.Encode(&public, openpgp.PublicKeyType, nil)
	testkit.Check(t, err)
	testkit.Check(t, key.Serialize(w))
	testkit.Check(t, w.Close())
	return Signer{public.String() + "\n", fmt.Sprintf("%X", key.PrimaryKey.Fingerprint), t, key}
}

// Sign returns a clear-signed text.
func (s Signer) Sign(text []byte) []byte {
	s.t.Helper()
	var signed bytes.Buffer
	w, err := clearsign.Encode(&signed, s.key.PrivateKey, nil)
	testkit.Check(s.t, err)
	_, err = w.Write(text)
	testkit.Check(s.t, err)
	testkit.Check(s.t, w.Close())
	return signed.Bytes()
}
