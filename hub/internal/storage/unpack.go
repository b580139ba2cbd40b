package storage

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
)

// openPack returns a blob's pack with its stream open. depth is how many packs led here.
func (s *Store) openPack(ctx context.Context, blob Blob, depth int) (Pack, Content, error) {
	var tried Pack

	// Packing anew removes the old stream, so a missing one is worth a second look at the index.
	for {
		pack, found, err := s.PackOf(ctx, blob.Digest)
		if err != nil {
			return Pack{}, Content{}, err
		}

		// The chain can grow beyond MaxChain under a reader, but not by that much again.
		if !found || depth > 2*MaxChain {
			return Pack{}, Content{}, missingBlob(blob)
		}
		if pack.state == packDamaged || pack.Stream == tried.Stream {
			return Pack{}, Content{}, damagedPack(pack)
		}

		stream, err := s.openFile(ctx, pack.Stream)
		if !errors.Is(err, store.ErrNotFound) {
			return pack, stream, err
		}
		tried = pack
	}
}

func damagedPack(pack Pack) error {
	return store.Errorf(store.ErrNotFound, "the hub's packed copy of %s, the file %s, is missing or damaged; push it again",
		pack.Blob.Digest, pack.Stream.Digest.path())
}

// checkUnpackable gives store.ErrNotFound unless all the files that rebuilding a blob takes are there.
func (s *Store) checkUnpackable(ctx context.Context, blob Blob, depth int) error {
	pack, stream, err := s.openPack(ctx, blob, depth)
	if err != nil {
		return err
	}
	_ = stream.File.Close()

	if !pack.IsDelta() {
		return nil
	}

	base, err := s.openFile(ctx, pack.Base)
	if errors.Is(err, store.ErrNotFound) {
		return s.checkUnpackable(ctx, pack.Base, depth+1)
	}
	if err != nil {
		return err
	}
	return base.File.Close()
}

// unpack writes a blob from its pack, and fails at the end if that was not the blob.
// The versions in between are scratch files, two at a time.
func (s *Store) unpack(ctx context.Context, w io.Writer, blob Blob, depth int) error {
	pack, stream, err := s.openPack(ctx, blob, depth)
	if err != nil {
		return err
	}
	defer stream.File.Close()

	base, closeBase, err := s.openBase(ctx, pack.Base, depth+1)
	if err != nil {
		return err
	}
	defer closeBase()

	err = decodeChecked(ctx, w, stream.File, blob, base)
	if errors.Is(err, ErrMismatch) {
		return s.explainMismatch(ctx, pack)
	}
	return err
}

// explainMismatch finds out whether the stream or the base is why a pack did not give its blob.
func (s *Store) explainMismatch(ctx context.Context, pack Pack) error {
	if err := s.checkStream(ctx, pack); err != nil {
		return err
	}
	if !pack.IsDelta() {
		return damagedPack(pack)
	}

	// A base that was rebuilt has been checked, so this one was a plain file. If it
	// is only a cached copy, the next try does without it.
	if _, err := s.DropPlain(ctx, pack.Base.Digest); err != nil {
		return err
	}
	return missingBlob(pack.Base)
}

// checkStream hashes a pack's stream. If that is damaged it says so in the index,
// so that clients hear that the blob is missing and their next push sends it.
func (s *Store) checkStream(ctx context.Context, pack Pack) error {
	problem, err := s.examine(ctx, pack.Stream)
	if err != nil || problem == "" {
		return err
	}

	if err := s.setPackState(ctx, pack, packDamaged); err != nil {
		return err
	}
	return damagedPack(pack)
}

// openBase opens a blob for the delta codec, and leaves the cache alone. The zero blob gives nil.
func (s *Store) openBase(ctx context.Context, blob Blob, depth int) (*io.SectionReader, func(), error) {
	if blob.Digest.IsZero() {
		return nil, func() {}, nil
	}

	var file *os.File
	content, err := s.openFile(ctx, blob)
	if err == nil {
		file, err = s.makeLocal(content)
	} else if errors.Is(err, store.ErrNotFound) {
		file, err = s.scratchFile(blob.Size, func(w io.Writer) error { return s.unpack(ctx, w, blob, depth) })
	}
	if err != nil {
		return nil, nil, err
	}

	return io.NewSectionReader(file, 0, blob.Size), func() { _ = file.Close() }, nil
}

// decodeChecked gives ErrMismatch if the stream is malformed or gives anything but blob.
func decodeChecked(ctx context.Context, w io.Writer, stream io.Reader, blob Blob, base *io.SectionReader) error {
	buffered := bufio.NewReaderSize(stream, 256<<10)
	hash := BLAKE3.hasher()

	header, err := delta.ReadHeader(buffered)
	if err == nil && (header.Size != blob.Size || header.Start != 0) {
		return ErrMismatch
	}
	if err == nil {
		err = delta.Decode(ctx, io.MultiWriter(hash, w), buffered, header, base, nil)
	}

	switch {
	case errors.Is(err, delta.ErrMalformed), errors.Is(err, io.ErrUnexpectedEOF):
		return ErrMismatch
	case err != nil:
		return err
	case BLAKE3.digestOf(hash) != blob.Digest:
		return ErrMismatch
	}
	return nil
}
