package store

import (
	"context"
	"errors"
	"hash"
	"io"
	"os"

	"karapace.org/karapace/store/durable"
)

// copyBuffer is large enough for the hash's fastest path and small enough for the cache.
const copyBuffer = 512 << 10

// WriteObject stores what produce writes. An object that is already there is
// left alone if it is sound, and replaced if it is damaged.
func (s *Session) WriteObject(produce func(io.Writer) error) (Digest, error) {
	file, err := durable.Create(s.store.path(stagingDir), privateFile)
	if err != nil {
		return Digest{}, err
	}
	defer file.Discard()
	hasher := NewHasher()
	behind := newBackgroundWriter(file)
	err = produce(io.MultiWriter(hasher, behind))
	if closeErr := behind.close(); err == nil {
		err = closeErr
	}
	if err != nil {
		return Digest{}, err
	}
	digest := Digest(hasher.Sum(nil))
	if s.VerifyObject(context.Background(), digest) == nil {
		return digest, nil
	}
	if exists(s.store.objectPath(digest)) {
		// Somebody may be splitting the damaged file, and would put it back.
		unlock, err := s.store.exclusive.Lock(context.Background(), digest)
		if err != nil {
			return Digest{}, err
		}
		defer unlock()
	}
	return digest, s.store.commitObject(digest, file)
}

// PutObject stores a small object.
func (s *Session) PutObject(data []byte) (Digest, error) {
	digest := Sum(data)
	if _, err := s.ReadObject(digest); err == nil {
		return digest, nil
	}
	return digest, s.store.writeFile(s.store.objectPath(digest), data)
}

// Object is an open object. Read verifies it: if the bytes do not match the
// key, the last Read fails with a *Damage and withholds its data.
type Object struct {
	bytes *objectBytes
	// rest is what Read has yet to give.
	rest   *io.SectionReader
	size   int64
	hasher hash.Hash
	read   int64
}

// OpenObject opens an object, or fails with a *Damage.
func (s *Session) OpenObject(digest Digest) (*Object, error) {
	s.pin(digest)
	return s.store.openObject(digest)
}

func (s *Store) openObject(digest Digest) (*Object, error) {
	c, err := s.openContent(digest)
	if err != nil {
		return nil, err
	}
	object := &Object{bytes: &objectBytes{store: s, digest: digest, opened: []*content{c}}, size: c.Size()}
	object.rest, object.hasher = object.Unverified(), NewHasher()
	return object, nil
}

// Size returns the length in bytes.
func (o *Object) Size() int64 { return o.size }

// Close implements io.Closer.
func (o *Object) Close() error { return o.bytes.close() }

func (o *Object) Read(p []byte) (int, error) {
	n, err := o.rest.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	o.hasher.Write(p[:n])
	o.read += int64(n)
	atEnd := o.read >= o.size || err != nil
	if atEnd && Digest(o.hasher.Sum(nil)) != o.bytes.digest {
		return 0, o.bytes.mismatch()
	}
	return n, err
}

// Verify reads the rest of the object. progress, which may be nil, hears of each step's bytes.
func (o *Object) Verify(ctx context.Context, progress func(int64)) error {
	buf := make([]byte, min(copyBuffer, o.size+1))
	for ctx.Err() == nil {
		n, err := o.Read(buf)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if progress != nil {
			progress(int64(n))
		}
	}
	return ctx.Err()
}

// Unverified gives random access. The caller must call Verify first, or have
// whatever it makes from these bytes checked against a key.
func (o *Object) Unverified() *io.SectionReader { return io.NewSectionReader(o.bytes, 0, o.size) }

// ReadObject returns a small object, verified.
func (s *Session) ReadObject(digest Digest) ([]byte, error) {
	s.pin(digest)
	return s.store.readObject(digest)
}

func (s *Store) readObject(digest Digest) ([]byte, error) {
	object, err := s.openObject(digest)
	if err != nil {
		return nil, err
	}
	defer object.Close()
	if object.size > MaxRecordSize {
		return nil, Errorf(ErrIntegrity, "object %s is over the limit of %d MiB for a manifest",
			digest, MaxRecordSize>>20)
	}
	return io.ReadAll(object)
}

// VerifyObject checks that an object is there and whole.
func (s *Session) VerifyObject(ctx context.Context, digest Digest) error {
	object, err := s.OpenObject(digest)
	if err != nil {
		return err
	}
	defer object.Close()
	return object.Verify(ctx, nil)
}

// ObjectSize returns the length of an object, if the store has it.
func (s *Session) ObjectSize(digest Digest) (size int64, present bool) {
	s.pin(digest)
	return s.store.ObjectSize(digest)
}

// Manifest reads an environment's manifest object. One that came without has the defaults, and cannot be checked.
func (s *Session) Manifest(env Metadata) (Manifest, error) {
	s.pin(env.ManifestHash)
	return s.store.readManifest(env)
}

// mayLackManifest is false where the id covers the manifest, which may hold settings such as network isolation.
func (s *Store) mayLackManifest(env Metadata) bool {
	return env.MadeByOriginal() && s.readNotes(env.ID).NoManifest
}

func (s *Store) readManifest(env Metadata) (Manifest, error) {
	data, err := s.readObject(env.ManifestHash)
	if isMissing(err) && s.mayLackManifest(env) {
		defaults := NewManifest()
		defaults.IDScheme = ""
		return defaults, nil
	}
	if err != nil {
		return Manifest{}, err
	}
	return ParseManifest(data)
}

// TempFile returns a file in staging that has no name, and so cannot be left behind.
func (s *Session) TempFile() (*os.File, error) {
	file, err := os.CreateTemp(s.store.path(stagingDir), "spool-")
	if err != nil {
		return nil, err
	}
	return file, os.Remove(file.Name())
}

// TempDir makes a folder in staging. It is removed by Close, or after a crash by the next start.
func (s *Session) TempDir() (string, error) {
	dir, err := os.MkdirTemp(s.store.path(stagingDir), "work-")
	if err != nil {
		return "", err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.tempDirs = append(s.tempDirs, dir)
	return dir, nil
}
