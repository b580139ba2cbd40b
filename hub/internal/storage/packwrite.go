package storage

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
)

// The reasons for which Pack leaves a blob as it is.
var (
	// ErrPoorPack means that the stream would be larger than was asked for.
	ErrPoorPack = errors.New("the stream saves too little")
	// ErrLongChain means that some blob would be more than MaxChain deltas from a whole one, or based on itself.
	ErrLongChain = errors.New("the chain of deltas would be too long")
)

// PackPlan says how to pack a blob.
type PackPlan struct {
	Blob Blob
	// Base is zero to compress the blob by itself.
	Base Blob
	// MaxSize is the largest stream that is worth keeping.
	MaxSize int64
}

func (p PackPlan) header() (header delta.Header, err error) {
	header.Size = p.Blob.Size
	header.Target, err = store.ParseDigest(p.Blob.Digest.hex)
	if err != nil || p.Base.Digest.IsZero() {
		// A compressed object stays in format 1, so that it can go to any client as it is.
		return header, err
	}

	header.Format = delta.KPD2
	header.Base, err = store.ParseDigest(p.Base.Digest.hex)
	return header, err
}

// deltaFrameSize is below the encoder's own, since matching against a base takes more memory than compressing.
const deltaFrameSize = 1 << 20

func (p PackPlan) options() delta.Options {
	if p.Base.Digest.IsZero() {
		return delta.Options{}
	}
	return delta.Options{FrameSize: deltaFrameSize}
}

// Pack gives a blob a new pack, once that has been decoded and checked. The plain file
// stays, as a cached copy. It returns the bytes saved so far, which are negative until that goes.
func (s *Store) Pack(ctx context.Context, plan PackPlan) (saved int64, err error) {
	if err := s.checkOwner(ctx); err != nil {
		return 0, err
	}
	if err := s.checkChain(ctx, plan); err != nil {
		return 0, err
	}

	uploaded, err := s.UploadedAt(ctx, plan.Blob)
	if err != nil {
		return 0, err
	}

	stream, err := s.writeStream(ctx, plan)
	if err != nil {
		return 0, err
	}

	pack := Pack{Blob: plan.Blob, Stream: stream, Base: plan.Base, uploaded: uploaded}
	var replaced Pack
	err = s.index.transact(ctx, "packs", func(tx *sql.Tx) (err error) {
		// Again, since another hub may have packed a neighbour meanwhile.
		if err := (Reader{tx}).checkChain(ctx, plan); err != nil {
			return err
		}

		replaced, err = s.enterPack(ctx, tx, pack)
		return err
	})
	if err != nil {
		return 0, err
	}

	sweep := s.newSweep(time.Now().Add(-s.options.Grace), false)
	if replaced.Stream == stream {
		return 0, nil
	}
	if replaced != (Pack{}) {
		err = sweep.visitSources(ctx, replaced)
	}
	return sweep.freedBytes - stream.Size, err
}

// writeStream encodes a blob, proves that the stream gives it back, and stores the stream.
func (s *Store) writeStream(ctx context.Context, plan PackPlan) (Blob, error) {
	header, err := plan.header()
	if err != nil {
		return Blob{}, err
	}

	base, closeBase, err := s.openBase(ctx, plan.Base, 0)
	if err != nil {
		return Blob{}, err
	}
	defer closeBase()

	// A delta from a corrupt base would pass the check below, and be useless once the base is repaired.
	if base != nil {
		actual, err := measure(BLAKE3, io.NewSectionReader(base, 0, base.Size()))
		if err != nil {
			return Blob{}, err
		}
		if actual != plan.Base {
			return Blob{}, missingBlob(plan.Base)
		}
	}

	target, closeTarget, err := s.openBase(ctx, plan.Blob, 0)
	if err != nil {
		return Blob{}, err
	}
	defer closeTarget()

	return s.Write(ctx, packed, Digest{}, func(w *Writer) error {
		w.sink.limit = math.MaxInt64

		bounded := &streamSink{store: s, writer: w, limit: plan.MaxSize}
		if err := delta.Encode(ctx, bounded, header, target, base, plan.options()); err != nil {
			return err
		}
		return checkStaged(ctx, w, plan.Blob, base)
	})
}

// streamSink stops an encoder that saves too little, or that would take the index's room.
type streamSink struct {
	store  *Store
	writer *Writer
	limit  int64
}

func (s *streamSink) Write(p []byte) (int, error) {
	if s.writer.Size()+int64(len(p)) > s.limit {
		return 0, ErrPoorPack
	}
	if err := s.store.checkRoom(int64(len(p))); err != nil {
		return 0, err
	}
	return s.writer.Write(p)
}

func checkStaged(ctx context.Context, w *Writer, blob Blob, base *io.SectionReader) error {
	if err := w.buffer.Flush(); err != nil {
		return err
	}

	staged, err := os.Open(w.sink.file.Name())
	if err != nil {
		return err
	}
	defer staged.Close()

	err = decodeChecked(ctx, io.Discard, staged, blob, base)
	if errors.Is(err, ErrMismatch) {
		return missingBlob(blob)
	}
	return err
}

// enterPack writes a pack's row and links, and returns the pack that it replaces, or the zero value.
func (s *Store) enterPack(ctx context.Context, tx *sql.Tx, pack Pack) (Pack, error) {
	for _, blob := range append(pack.sources(), pack.Blob) {
		if err := s.index.pin(ctx, tx, blob); err != nil {
			return Pack{}, err
		}
	}

	old, _, err := Reader{tx}.PackOf(ctx, pack.Blob.Digest)
	if err != nil {
		return Pack{}, err
	}

	// A blob that had no pack has a plain file, which is a cached copy from now on.
	key := pack.Blob.Digest.String()
	_, err = tx.ExecContext(ctx, `INSERT INTO packs VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
		ON CONFLICT (digest) DO UPDATE SET stream = excluded.stream, stream_size = excluded.stream_size,
		base = excluded.base, base_size = excluded.base_size, state = excluded.state, uploaded = excluded.uploaded`,
		key, pack.Blob.Size, pack.Stream.Digest.String(), pack.Stream.Size, baseKey(pack.Base), pack.Base.Size,
		int(packSound), pack.uploaded.UnixNano(), pack.uploaded.UnixMicro())
	if err != nil {
		return Pack{}, err
	}

	links := &Tx{Reader: Reader{tx}, tx: tx, store: s}
	return old, links.link(WithAgent(ctx, ""), packLinks, Entry{Name: key, Blobs: pack.sources()})
}

// checkChain counts the deltas from a whole blob, through the planned one, to the furthest that depends on it.
func (r Reader) checkChain(ctx context.Context, plan PackPlan) error {
	length := 0

	for base := plan.Base.Digest; !base.IsZero(); length++ {
		if base == plan.Blob.Digest || length > MaxChain {
			return ErrLongChain
		}

		pack, _, err := r.PackOf(ctx, base)
		if err != nil {
			return err
		}
		base = pack.Base.Digest
	}
	if length == 0 {
		return nil
	}

	for level := []Digest{plan.Blob.Digest}; length <= MaxChain; length++ {
		var dependants []Digest
		for _, digest := range level {
			packs, err := r.packsBasedOn(ctx, digest)
			if err != nil {
				return err
			}
			for _, pack := range packs {
				dependants = append(dependants, pack.Blob.Digest)
			}
		}

		if len(dependants) == 0 {
			return nil
		}
		level = dependants
	}
	return ErrLongChain
}

// NotePoorPack remembers that a plan gave ErrPoorPack, so that no later run spends the time again.
func (s *Store) NotePoorPack(ctx context.Context, plan PackPlan) error {
	_, err := s.index.exec(ctx, `INSERT INTO poor_packs VALUES ($1, $2) ON CONFLICT (digest, base) DO NOTHING`,
		plan.Blob.Digest.String(), baseKey(plan.Base))
	if err != nil {
		return fmt.Errorf("noting that %s stays as it is: %w", plan.Blob.Digest, err)
	}
	return nil
}

// IsPoorPack reports whether NotePoorPack was told of this blob and base.
func (r Reader) IsPoorPack(ctx context.Context, plan PackPlan) (bool, error) {
	return exists(ctx, r.q, `poor_packs WHERE digest = $1 AND base = $2`, plan.Blob.Digest.String(), baseKey(plan.Base))
}
