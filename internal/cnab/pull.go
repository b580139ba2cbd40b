package cnab

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"os"
	"strings"

	"github.com/Masterminds/semver/v3"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// PullOptions says what to pull, and what to trust.
type PullOptions struct {
	// Without a Name, the repository is at Path below the remote's URL, and may hold any bundle.
	Name Name
	Path string
	// Version defaults to the latest.
	Version Version
	// Thin takes the descriptor even if there is an archive.
	Thin bool
	// With a Keyring a bundle needs a good signature. Without one it may have none.
	Keyring         Keyring
	IgnoreSignature bool
}

// Pull leaves a bundle in the first Moved.Size bytes of scratch. After an error
// nothing in there is to be used.
func (r Remote) Pull(ctx context.Context, scratch *os.File, opts PullOptions) (m Moved, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if opts.Name != "" {
		opts.Path = pathOf(opts.Name)
	}
	repo, err := r.open(ctx, opts.Path)
	if err != nil {
		return m, err
	}
	refs, protocol, err := repo.refs(ctx)
	if err != nil {
		return m, err
	}
	version := cmp.Or(opts.Version, refs.Latest())
	if refs.Tags[version] == "" {
		return m, store.Errorf(store.ErrNotFound, "%s%s has no version %.80q; its latest is %.80q",
			r, opts.Path, version, refs.Latest())
	}
	p := pull{r, repo, refs, scratch}
	m, saidSigned, err := p.fetch(ctx, refs.Tags[version])
	if err != nil {
		return m, err
	}
	// Or else a server could pass off one signed bundle as another.
	if opts.Name != "" && m.Name != opts.Name || contradicts(version, m.Version) {
		return m, store.Errorf(store.ErrIntegrity, "%s%s has %s %s as its version %.80q; tell whoever runs it",
			r, opts.Path, m.Name, m.Version, version)
	}
	if err := opts.trust(&m, saidSigned); err != nil {
		return m, err
	}
	if digest := refs.Archives[version]; digest != "" && !opts.Thin {
		thick, _, err := p.fetch(ctx, digest)
		if err != nil {
			return m, err
		}
		if !bytes.Equal(thick.Descriptor, m.Descriptor) {
			return m, store.Errorf(store.ErrIntegrity,
				"the archive of %s %s on %s holds another descriptor; tell whoever runs it", m.Name, m.Version, r)
		}
		m.Bundle, m.Size = thick.Bundle, thick.Size
	} else if opts.Thin && m.ArchiveDigest != "" {
		m.ArchiveDigest, m.Size = "", int64(len(m.Descriptor))
		_, err = scratch.WriteAt(m.Descriptor, 0)
	}
	m.Protocol = protocol
	return m, err
}

// contradicts is false for a tag that is no version, such as "stable".
func contradicts(tag, version Version) bool {
	want, err := semver.NewVersion(string(tag))
	got, _ := semver.NewVersion(string(version))
	return err == nil && !want.Equal(got)
}

func (opts PullOptions) trust(m *Moved, saidSigned bool) (err error) {
	if m.Signer, err = opts.Keyring.Verify(m.Bundle); err == nil {
		return nil
	}
	if m.Signed && opts.Keyring.IsEmpty() {
		err = store.Errorf(store.ErrIntegrity, "%s %s has a signature, but there is no keyring to check it with",
			m.Name, m.Version)
	}
	m.Unverified = err.Error()
	if opts.IgnoreSignature || !m.Signed && !saidSigned && opts.Keyring.IsEmpty() {
		return nil
	}
	return fmt.Errorf("%w; give its publisher's key with --keyring, or take it unchecked with --ignore-signature", err)
}

type pull struct {
	remote  Remote
	repo    repository
	refs    Refs
	scratch *os.File
}

// hashFor goes by a digest's length, since the specification names no algorithm.
func hashFor(digest string) (string, hash.Hash, error) {
	digits := strings.ToLower(digest[strings.IndexByte(digest, ':')+1:])
	newHash := map[int]func() hash.Hash{40: sha1.New, 64: sha256.New, 128: sha512.New}[len(digits)]
	if newHash == nil || strings.Trim(strings.ToLower(digest), "0123456789abcdefsh:") != "" {
		return "", nil, store.Errorf(store.ErrIntegrity,
			"the repository lists %.150q, which is no SHA-1, SHA-256 or SHA-512 digest; tell whoever runs it", digest)
	}
	return digits, newHash(), nil
}

// fetch reads a blob into scratch.
func (p pull) fetch(ctx context.Context, digest string) (m Moved, saidSigned bool, err error) {
	want, sum, err := hashFor(digest)
	if err != nil {
		return m, false, err
	}
	received := p.remote.counter(transfer.Downloading, &m.Size)
	read := func(content io.Reader) (err error) {
		m.Bundle, err = Read(io.TeeReader(content, io.MultiWriter(io.NewOffsetWriter(p.scratch, 0), sum, received)))
		return err
	}
	if inline, ok := p.refs.Descriptors[digest]; ok {
		err = read(bytes.NewReader(inline))
	} else {
		body := transfer.Resume(ctx, func(offset int64) (download *transfer.Download, err error) {
			if download, saidSigned, err = p.repo.blob(ctx, digest, offset); err == nil {
				m.Size = download.Size
			}
			return download, err
		})
		defer body.Close()
		err = read(body)
	}
	if errors.Is(err, store.ErrInvalid) {
		err = store.Errorf(store.ErrIntegrity, "the bundle on %s is damaged: %s", p.remote, err.Error())
	} else if err == nil && hex.EncodeToString(sum.Sum(nil)) != want {
		err = store.Errorf(store.ErrIntegrity, "the bundle on %s does not match its digest %s; push it again",
			p.remote, digest)
	}
	m.Size = received.Bytes
	return m, saidSigned, err
}
