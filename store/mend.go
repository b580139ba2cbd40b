package store

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/tally"
)

// In a compact store a damaged file of a tree is a damaged object too. This file mends both.

const (
	// maxMendedParts bounds the requests of a mend. Beyond it, the whole object is as quick.
	maxMendedParts = 256
	// mendGap is how close two damaged parts must be to be fetched as one.
	mendGap = 16 << 10
)

// Part is a range of an object's bytes.
type Part struct{ Offset, Size int64 }

// Mend writes the object from the store's damaged copy, with only the wrong parts from fetch. progress hears
// of the bytes written. It fails with an errors.ErrUnsupported if the store cannot tell which parts those are,
// or if they are most of the object. After any failure the object can be written in another way.
func (in *Incoming) Mend(ctx context.Context, fetch func(Part) (io.ReadCloser, error), progress func(int64)) error {
	damaged, err := in.store.openContent(in.digest)
	if err != nil {
		return errors.ErrUnsupported
	}
	defer damaged.close()
	parts := damagedParts(ctx, damaged)
	if len(parts) == 0 {
		return cmp.Or(ctx.Err(), errors.ErrUnsupported)
	}

	written := tally.Counter{Bytes: in.Size(), Report: progress}
	buf := make([]byte, copyBuffer)
	copyUpTo := func(end int64, open func(Part) (io.ReadCloser, error)) error {
		part := Part{in.Size(), end - in.Size()}
		if part.Size <= 0 {
			return nil // An earlier try got that far.
		}
		from, err := open(part)
		if err != nil {
			return err
		}
		defer from.Close()

		n, err := io.CopyBuffer(io.MultiWriter(in, &written), io.LimitReader(from, part.Size), buf)
		if err == nil && n < part.Size {
			return io.ErrUnexpectedEOF
		}
		return cmp.Or(err, ctx.Err())
	}
	keep := func(sound Part) (io.ReadCloser, error) {
		return io.NopCloser(io.NewSectionReader(damaged, sound.Offset, sound.Size)), nil
	}

	for _, part := range append(parts, Part{Offset: damaged.Size()}) {
		if err := copyUpTo(part.Offset, keep); err != nil {
			return err
		}
		if err := copyUpTo(part.Offset+part.Size, fetch); err != nil {
			return err
		}
	}
	return in.Commit()
}

// damagedParts returns nothing unless fetching them alone is worth it.
func damagedParts(ctx context.Context, c *content) (parts []Part) {
	if c.split == nil {
		return nil
	}
	spans, err := c.split.Damaged(ctx)
	if err != nil {
		return nil
	}

	var total int64
	for _, span := range spans {
		total += span.Size
		if last := len(parts) - 1; last >= 0 && span.Offset-parts[last].Offset-parts[last].Size < mendGap {
			parts[last].Size = span.Offset + span.Size - parts[last].Offset
		} else {
			parts = append(parts, Part{span.Offset, span.Size})
		}
	}
	if len(parts) > maxMendedParts || len(spans) > 1 && total > c.Size()/2 {
		return nil
	}
	return parts
}

// commitObject puts an object's file in place. If that replaces a damaged one whose
// files are in a tree, the tree is marked first, so that it is mended too.
func (s *Store) commitObject(digest Digest, file *durable.File) error {
	if old, err := s.openContent(digest); err == nil {
		defer old.close()
		if old.split != nil {
			if err := s.writeFile(s.treePath(old.home())+"/"+suspectMark, nil); ignoreMissing(err) != nil {
				return err
			}
		}
	}
	return file.Commit(s.objectPath(digest))
}

// mendTree unpacks a suspect tree again. While a command runs on it, that is left for the next one.
func (s *Session) mendTree(env Metadata) {
	key := treeKey(env)
	isSuspect := func() bool { return exists(s.store.treePath(key) + "/" + suspectMark) }
	if !isSuspect() {
		return
	}
	s.pin(key)
	unlock, _ := s.store.exclusive.Lock(context.Background(), key)
	defer unlock()
	if !isSuspect() {
		return // Another job has done it meanwhile.
	}

	previous, err := os.Open(s.store.rootfsPath(key))
	if err == nil {
		defer previous.Close()
	}
	err = s.unpackAgain(context.Background(), env, layertar.UnpackOptions{Previous: previous})
	if err != nil && !errors.Is(err, ErrBusy) {
		slog.Warn("the tree may still have a damaged file", "env", env.ID.Short(), "error", err)
	}
}

// mendTrees deals with the suspect trees that no command has asked for.
func (s *Store) mendTrees() error {
	listing, err := s.List()
	if err != nil {
		return err
	}
	session, err := s.Begin()
	if err != nil {
		return err
	}
	defer session.Close()

	for _, env := range listing.Environments {
		if needsTree(env) {
			session.mendTree(env)
		}
	}
	return nil
}
