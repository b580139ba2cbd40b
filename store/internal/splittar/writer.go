package splittar

import (
	"archive/tar"
	"bufio"
	"bytes"
	"context"
	"errors"
	"hash/crc32"
	"io"
	"path"
	"strings"

	"golang.org/x/sys/unix"
)

// maxOwnPiece keeps small what must be fetched again for damage in the split file itself.
const maxOwnPiece = 1 << 20

// Split writes the split file of a tar, whose files it compares with the tree's byte for byte.
// Whatever cannot be read as a tar is kept as it is.
func Split(ctx context.Context, out io.Writer, object Key, source *io.SectionReader, home Tree) error {
	s := splitter{writer: newWriter(out, home), source: source, other: make([]byte, bufferSize)}
	defer s.finder.close()

	position := io.NewSectionReader(source, 0, source.Size())
	for archive := tar.NewReader(position); ctx.Err() == nil; {
		h, err := archive.Next()
		if err != nil {
			break // If the source is at fault, copying the rest says so.
		}
		if h.Typeflag != tar.TypeReg || h.Size == 0 {
			continue
		}
		offset, _ := position.Seek(0, io.SeekCurrent)
		if err := s.file(Span{offset, h.Size, strings.TrimPrefix(path.Clean(h.Name), "/")}); err != nil {
			return err
		}
	}
	if err := errors.Join(ctx.Err(), s.copyUpTo(source.Size())); err != nil {
		return err
	}
	return s.finish(object, source.Size())
}

type splitter struct {
	*writer
	source *io.SectionReader
	// done is how much of the source has its pieces.
	done  int64
	other []byte
}

// file leaves an entry's content to the tree, if that has it.
func (s *splitter) file(entry Span) error {
	fd, _ := s.finder.open(entry.Path, entry.Size)
	if fd < 0 {
		return nil
	}
	defer unix.Close(fd)

	var sum uint32
	for within := int64(0); within < entry.Size; within += bufferSize {
		n := min(entry.Size-within, bufferSize)
		want, have := s.buf[:n], s.other[:n]
		_, err := s.source.ReadAt(want, entry.Offset+within)
		if err != nil || readFull(fd, have, within) != nil || !bytes.Equal(want, have) {
			return nil //nolint:nilerr // The entry is copied with what follows it, and a failure shows then.
		}
		sum = crc32.Update(sum, castagnoli, want)
	}

	if err := s.copyUpTo(entry.Offset); err != nil {
		return err
	}
	s.addFile(entry, sum)
	s.done += entry.Size
	return nil
}

func (s *splitter) copyUpTo(end int64) error {
	for s.done < end {
		size, at, sum := min(end-s.done, maxOwnPiece), s.written, crc32.New(castagnoli)
		part := io.NewSectionReader(s.source, s.done, size)
		if _, err := io.CopyBuffer(io.MultiWriter(s.writer, sum), part, s.buf); err != nil {
			return err
		}
		s.rows = piece{start: s.done, at: at, sum: sum.Sum32()}.appendTo(s.rows)
		s.done += size
	}
	return nil
}

// Move writes an object's split file again for the time when its home is gone. A file that the new home
// shares as a hard link is left to that, and any other is copied in. The new home may be zero.
// Damage does not stop it: a piece keeps its checksum, and so can still be found and mended.
func Move(ctx context.Context, out io.Writer, from *Reader, home Tree) error {
	w := newWriter(out, home)
	defer w.finder.close()

	err := from.eachPiece(ctx, func(p located) error {
		if p.Path != "" && w.shares(from, p.Span) {
			w.addFile(p.Span, p.sum)
			return nil
		}

		w.rows = piece{start: p.Offset, at: w.written, sum: p.sum}.appendTo(w.rows)
		for within := int64(0); within < p.Size; within += bufferSize {
			part := w.buf[:min(p.Size-within, bufferSize)]
			if _, err := from.ReadAt(part, p.Offset+within); errors.Is(err, ErrLost) {
				clear(part)
			} else if err != nil {
				return err
			}
			if _, err := w.Write(part); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return w.finish(from.Object, from.Size)
}

// writer makes a split file. A failed write is reported again by each later one, and by finish.
type writer struct {
	out     *bufio.Writer
	written int64
	finder  finder
	rows    table
	buf     []byte
}

func newWriter(out io.Writer, home Tree) *writer {
	return &writer{out: bufio.NewWriterSize(out, bufferSize), finder: finder{tree: home}, buf: make([]byte, bufferSize)}
}

func (w *writer) Write(p []byte) (int, error) {
	w.written += int64(len(p))
	return w.out.Write(p)
}

func (w *writer) addFile(file Span, sum uint32) {
	w.rows = piece{file.Offset, w.written, uint32(len(file.Path)), sum}.appendTo(w.rows)
	_, _ = io.WriteString(w, file.Path)
}

// shares reports whether the new home has the very file that an object reads now.
func (w *writer) shares(from *Reader, file Span) bool {
	fd, theirs := w.finder.open(file.Path, file.Size)
	if fd < 0 {
		return false
	}
	_ = unix.Close(fd)

	var ours unix.Stat_t
	return from.tree != nil && unix.Fstatat(int(from.tree.Fd()), file.Path, &ours, unix.AT_SYMLINK_NOFOLLOW) == nil &&
		ours.Dev == theirs.Dev && ours.Ino == theirs.Ino
}

func (w *writer) finish(object Key, size int64) error {
	trailer := Trailer{
		Object: object, Home: w.finder.tree.Key, Size: size,
		TableAt: w.written, TableSum: crc32.Checksum(w.rows, castagnoli),
	}
	_, _ = w.Write(w.rows)
	_, _ = w.Write(trailer.encode())
	return w.out.Flush()
}
