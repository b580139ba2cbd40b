package cnab

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"
	"github.com/ProtonMail/go-crypto/openpgp/clearsign"

	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/internal/tgz"
	"karapace.org/karapace/store"
)

const (
	maxDescriptor = 4 << 20
	signedStart   = "-----BEGIN PGP SIGNED MESSAGE-----"
	layoutBlobs   = "artifacts/layout/blobs/sha256/"
)

// Bundle is a bundle that is well formed. Its signature is not checked yet.
type Bundle struct {
	Name        Name
	Version     Version
	Description string
	Keywords    []string
	// Descriptor is bundle.json, or its clear-signed form, byte for byte.
	Descriptor []byte
	Signed     bool
	// ArchiveDigest is the SHA-256 of a thick bundle in hex, and empty for a thin one.
	ArchiveDigest string

	images []image
}

type image struct {
	Image         string `json:"image"`
	ContentDigest string `json:"contentDigest"`
	// Digest is the name that drafts of the specification had for it.
	Digest string `json:"digest"`
}

// DescriptorDigest returns the descriptor's SHA-256 in hex.
func (b Bundle) DescriptorDigest() string {
	sum := sha256.Sum256(b.Descriptor)
	return hex.EncodeToString(sum[:])
}

func malformed(format string, args ...any) error {
	return store.Errorf(store.ErrInvalid, format, args...)
}

// Read takes a thin bundle, which is a descriptor, or a thick one, which is a
// gzipped tar. It reads to the end. A malformed bundle gives store.ErrInvalid.
func Read(r io.Reader) (Bundle, error) {
	buffered := bufio.NewReader(r)
	if tgz.Starts(buffered) {
		return readArchive(buffered)
	}
	data, err := tgz.ReadMember("bundle.json", buffered, maxDescriptor)
	if err != nil {
		return Bundle{}, err
	}
	return parseDescriptor(data)
}

// unwrap returns a descriptor's JSON, and its signature if it has one.
func unwrap(descriptor []byte) ([]byte, *clearsign.Block, error) {
	text, err := textfile.Decode(descriptor)
	if err != nil {
		return nil, nil, malformed("the bundle is neither a bundle.json nor a gzipped tar: %w", err)
	}
	text = bytes.TrimSpace(text)
	if !bytes.HasPrefix(text, []byte(signedStart)) {
		return text, nil, nil
	}
	block, rest := clearsign.Decode(append(text, '\n'))
	if block == nil || len(bytes.TrimSpace(rest)) > 0 {
		return nil, nil, malformed(
			"the bundle's clear signature is cut short, or has text after it; sign it again with gpg --clearsign")
	}
	return block.Plaintext, block, nil
}

func parseDescriptor(data []byte) (Bundle, error) {
	text, signature, err := unwrap(data)
	if err != nil {
		return Bundle{}, err
	}
	var d struct {
		SchemaVersion    string           `json:"schemaVersion"`
		Name             string           `json:"name"`
		Version          string           `json:"version"`
		Description      string           `json:"description"`
		Keywords         []string         `json:"keywords"`
		InvocationImages []image          `json:"invocationImages"`
		Images           map[string]image `json:"images"`
	}
	if err := json.Unmarshal(text, &d); err != nil {
		return Bundle{}, malformed("the bundle is not a valid bundle.json; correct it: %.200v", err)
	}
	name, err := ParseName(d.Name)
	if err != nil {
		return Bundle{}, err
	}
	images := slices.AppendSeq(d.InvocationImages, maps.Values(d.Images))
	switch _, err := semver.NewVersion(d.Version); {
	case err != nil || len(d.Version) > maxName:
		return Bundle{}, malformed("the bundle's version %.80q is not a semantic version; write one such as 1.2.3",
			d.Version)
	case d.SchemaVersion == "":
		return Bundle{}, malformed(`the bundle has no schemaVersion; add one, such as "v1.0.0"`)
	case len(d.InvocationImages) == 0 || slices.ContainsFunc(images, func(i image) bool { return i.Image == "" }):
		return Bundle{}, malformed(
			`the bundle needs an entry in invocationImages, and each of its images an "image"; add them`)
	}
	return Bundle{
		Name: name, Version: Version(d.Version), Description: d.Description, Keywords: d.Keywords,
		Descriptor: data, Signed: signature != nil, images: images,
	}, nil
}

// readArchive ties the images to the descriptor, which alone is signed: each
// digest that it names must be there, and each blob must match its own name.
func readArchive(r io.Reader) (Bundle, error) {
	var descriptor []byte
	whole, held, buffer := sha256.New(), map[string]bool{}, make([]byte, 64<<10)
	err := tgz.Walk(io.TeeReader(r, whole), func(name string, regular bool, content io.Reader) (err error) {
		switch {
		case !regular:
			return malformed("the thick bundle's %.200q is a link or a device; pack only files", name)
		case name == "bundle.json" || name == "bundle.cnab":
			if descriptor != nil {
				return malformed("the thick bundle has two descriptors; keep one bundle.json or one bundle.cnab")
			}
			descriptor, err = tgz.ReadMember(name, content, maxDescriptor)
		case strings.HasPrefix(name, "artifacts/"):
			hash := sha256.New()
			_, err = io.CopyBuffer(hash, content, buffer)
			sum := hex.EncodeToString(hash.Sum(nil))
			if stated, isBlob := strings.CutPrefix(name, layoutBlobs); err == nil && isBlob && stated != sum {
				return malformed("the thick bundle's %.200q does not match its name; pack the images again", name)
			}
			held[sum] = true
		}
		return err
	})
	switch {
	case err != nil:
		return Bundle{}, err
	case descriptor == nil || len(held) == 0:
		return Bundle{}, malformed(
			"a thick bundle needs bundle.json at its root and its images under artifacts/; pack it again")
	}
	b, err := parseDescriptor(descriptor)
	for _, i := range b.images {
		if digest := cmp.Or(i.ContentDigest, i.Digest); digest != "" && !held[strings.TrimPrefix(digest, "sha256:")] {
			return Bundle{}, malformed("the thick bundle lacks %.150q, the digest of %.200q; pack all of its images",
				digest, i.Image)
		}
	}
	b.ArchiveDigest = hex.EncodeToString(whole.Sum(nil))
	return b, err
}
