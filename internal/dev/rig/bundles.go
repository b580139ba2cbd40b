package rig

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
	dir := TempDir(t)
	for pair := range slices.Chunk(files, 2) {
		WriteFiles(t, dir, map[string]string{pair[0]: pair[1]})
	}
	return dir
}

// SHA256 returns a SHA-256.
func SHA256(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// BundleManifest stands for the invocation image that every BundleDescriptor names.
const BundleManifest = `{"schemaVersion":2}`

// BundleDescriptor returns a bundle.json.
func BundleDescriptor(name, version string) []byte {
	return fmt.Appendf(nil, `{
  "schemaVersion": "v1.0.0", "name": %q, "version": %q, "description": "A shop front", "keywords": ["retail"],
  "invocationImages": [{"image": "example.org/installer", "contentDigest": "sha256:%s"}]
}
`, name, version, SHA256([]byte(BundleManifest)))
}

// BundleBlobPath returns where a thick bundle has a blob.
func BundleBlobPath(content string) string {
	return "artifacts/layout/blobs/sha256/" + SHA256([]byte(content))
}

// ThickBundle returns a thick bundle with one layer.
func ThickBundle(descriptor, layer []byte) []byte {
	return Tarball("./bundle.json", string(descriptor), BundleBlobPath(BundleManifest), BundleManifest, BundleBlobPath(string(layer)), string(layer))
}

// PGPSigner is a new OpenPGP key.
type PGPSigner struct {
	// Keyring is the armored public key.
	Keyring     string
	Fingerprint string

	t   testing.TB
	key *openpgp.Entity
}

// NewPGPSigner makes a key.
func NewPGPSigner(t testing.TB) PGPSigner {
	t.Helper()
	key, err := openpgp.NewEntity("release", "", "release@example.org", &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA})
	Check(t, err)
	var public bytes.Buffer
	w, err := armor.Encode(&public, openpgp.PublicKeyType, nil)
	Check(t, err)
	Check(t, key.Serialize(w))
	Check(t, w.Close())
	return PGPSigner{public.String() + "\n", fmt.Sprintf("%X", key.PrimaryKey.Fingerprint), t, key}
}

// Sign returns a clear-signed text.
func (s PGPSigner) Sign(text []byte) []byte {
	s.t.Helper()
	var signed bytes.Buffer
	w, err := clearsign.Encode(&signed, s.key.PrivateKey, nil)
	Check(s.t, err)
	_, err = w.Write(text)
	Check(s.t, err)
	Check(s.t, w.Close())
	return signed.Bytes()
}
