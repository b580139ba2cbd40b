package packed

import (
	"bufio"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
)

// A delta's file is a stream of package delta, and then the BLAKE3 of that stream.
// By that checksum, verify names a damaged delta without rebuilding anything.
const checksumSize = int64(len(store.Digest{}))

// chain is what it takes to rebuild an object.
type chain struct {
	// deltas begin with the object's own. Each is coded against the next, and the last against root.
	deltas []store.Digest
	// root is a plain object, or zero if the last delta has no base.
	root store.Digest
}

// chainOf follows the deltas' headers. After a *store.Damage, the chain ends at the damaged delta's object.
// It also ends, with no root, at an object that is known, so that chains which overlap are each read once.
func (a Archive) chainOf(object store.Digest, known map[store.Digest]bool) (chain, error) {
	found := chain{root: object}
	for !found.root.IsZero() {
		if known[found.root] {
			return chain{deltas: found.deltas}, nil
		}
		header, err := a.readHeader(found.root)
		if errors.Is(err, fs.ErrNotExist) {
			break
		}
		if err == nil && slices.Contains(found.deltas, found.root) {
			err = a.damagedDelta(found.root, errors.New("its chain is a loop"))
		}
		if err != nil {
			return found, err
		}

		found.deltas = append(found.deltas, found.root)
		found.root = header.Base
	}
	return found, nil
}

func (a Archive) readHeader(object store.Digest) (delta.Header, error) {
	file, err := os.Open(a.deltaPath(object))
	if err != nil {
		return delta.Header{}, err
	}
	defer file.Close()

	header, err := delta.ReadHeader(file)
	if err == nil && header.Target != object {
		err = errors.New("it is that of another object")
	}
	if err != nil {
		return delta.Header{}, a.damagedDelta(object, err)
	}
	return header, nil
}

func (a Archive) damagedDelta(object store.Digest, cause error) *store.Damage {
	return &store.Damage{Kind: DeltaFile, Key: object, Path: a.deltaPath(object), Cause: cause}
}

// checkDelta compares a delta with its checksum.
func (a Archive) checkDelta(object store.Digest) *store.Damage {
	file, err := os.Open(a.deltaPath(object))
	if err != nil {
		return a.damagedDelta(object, err)
	}
	defer file.Close()

	hasher := store.NewHasher()
	var stored store.Digest
	if _, err = io.CopyN(hasher, file, fileSize(file.Name())-checksumSize); err == nil {
		_, err = io.ReadFull(file, stored[:])
	}
	if err == nil && store.Digest(hasher.Sum(nil)) != stored {
		err = errors.New("it does not match its checksum")
	}
	if err != nil {
		return a.damagedDelta(object, err)
	}
	return nil
}

// applyDelta writes the object that the delta at path makes of base, which may be nil.
func applyDelta(ctx context.Context, w io.Writer, path string, base *io.SectionReader) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()

	stream := bufio.NewReaderSize(file, 64<<10)
	header, err := delta.ReadHeader(stream)
	if err != nil {
		return err
	}
	return delta.Decode(ctx, w, stream, header, base, nil)
}
