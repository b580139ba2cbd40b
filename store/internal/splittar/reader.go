package splittar

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"sort"
	"sync"

	"golang.org/x/sys/unix"
)

// ErrLost marks a file of the tree that is gone, cut short or closed to its owner.
var ErrLost = errors.New("lost")

// Reader gives an object's bytes at any offset. It is safe for concurrent use.
type Reader struct {
	Trailer
	file *io.SectionReader
	// tree is nil if the home is not there.
	tree  *os.File
	table func() (table, error)
}

// NewReader reads a split file with its home, which may be nil. It closes neither.
func NewReader(file *io.SectionReader, trailer Trailer, tree *os.File) *Reader {
	return &Reader{trailer, file, tree, sync.OnceValues(func() (table, error) { return readTable(file, trailer) })}
}

// Span is the place of a piece in its object.
type Span struct {
	Offset, Size int64
	// Path is the piece's file in the tree, or "" if the split file has its bytes.
	Path string
}

// located is a piece with all that it takes to read it.
type located struct {
	Span
	at  int64
	sum uint32
}

func (r *Reader) locate(rows table, i int) (located, error) {
	p, end := rows.piece(i), r.Size
	if i+1 < rows.len() {
		end = rows.piece(i + 1).start
	}
	found := located{Span{Offset: p.start, Size: end - p.start}, p.at, p.sum}
	if p.pathLength == 0 {
		return found, nil
	}

	path := make([]byte, p.pathLength)
	_, err := r.file.ReadAt(path, p.at)
	found.Path = string(path)
	return found, err
}

// ReadAt implements io.ReaderAt. It checks no checksum.
func (r *Reader) ReadAt(p []byte, offset int64) (n int, err error) {
	rows, err := r.table()
	if err != nil {
		return 0, err
	}
	if offset < 0 {
		return 0, os.ErrInvalid
	}

	i := sort.Search(rows.len(), func(i int) bool { return rows.piece(i).start > offset }) - 1
	for ; n < len(p) && offset < r.Size; i++ {
		piece, err := r.locate(rows, i)
		if err != nil {
			return n, err
		}
		within := offset - piece.Offset
		part := p[n:][:min(int64(len(p)-n), piece.Size-within)]
		if err := r.read(piece, part, within); err != nil {
			return n, err
		}
		n, offset = n+len(part), offset+int64(len(part))
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// read fills p from an offset within one piece.
func (r *Reader) read(piece located, p []byte, within int64) error {
	if piece.Path == "" {
		_, err := r.file.ReadAt(p, piece.at+within)
		if errors.Is(err, io.EOF) {
			return errTable
		}
		return err
	}

	err := error(unix.ENOENT)
	if r.tree != nil {
		err = readFile(int(r.tree.Fd()), piece.Path, p, within)
	}
	if isLoss(err) {
		return fmt.Errorf("%q is %w: %s", piece.Path, ErrLost, err.Error())
	}
	return err
}

func readFile(tree int, path string, p []byte, offset int64) error {
	fd, err := openFile(tree, path)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	return readFull(fd, p, offset)
}

var errShort = errors.New("it is shorter than it was")

func readFull(fd int, p []byte, offset int64) error {
	for len(p) > 0 {
		n, err := unix.Pread(fd, p, offset)
		if err != nil {
			return err
		}
		if n == 0 {
			return errShort
		}
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}

// isLoss tells what has happened to a file from a failure that may pass, such as a lack of descriptors.
func isLoss(err error) bool {
	for _, loss := range []error{
		errShort, unix.ENOENT, unix.ENOTDIR, unix.ELOOP, unix.EISDIR, unix.EACCES, unix.ESPIPE, unix.EINVAL, unix.EIO,
	} {
		if errors.Is(err, loss) {
			return true
		}
	}
	return false
}

// Damaged lists the pieces that are lost, or are not what they were.
func (r *Reader) Damaged(ctx context.Context) (damaged []Span, err error) {
	buf := make([]byte, bufferSize)
	err = r.eachPiece(ctx, func(piece located) error {
		sum := crc32.New(castagnoli)
		_, err := io.CopyBuffer(sum, io.NewSectionReader(r, piece.Offset, piece.Size), buf)
		if errors.Is(err, ErrLost) || err == nil && sum.Sum32() != piece.sum {
			damaged, err = append(damaged, piece.Span), nil
		}
		return err
	})
	return damaged, err
}

func (r *Reader) eachPiece(ctx context.Context, visit func(located) error) error {
	rows, err := r.table()
	for i := 0; err == nil && i < rows.len(); i++ {
		var piece located
		if piece, err = r.locate(rows, i); err == nil {
			err = errors.Join(visit(piece), ctx.Err())
		}
	}
	return err
}
