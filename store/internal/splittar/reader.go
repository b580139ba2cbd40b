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
	"sync/atomic"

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
	// latest is the file that was read last, unless a read is using it. A delta reads one file in many small parts.
	latest atomic.Pointer[openPiece]
}

// openPiece is a piece with its file in the tree, or with -1.
type openPiece struct {
	located
	fd int
}

func (p *openPiece) close() {
	if p != nil && p.fd >= 0 {
		_ = unix.Close(p.fd)
	}
}

// NewReader reads a split file with its home, which may be nil. It closes neither.
func NewReader(file *io.SectionReader, trailer Trailer, tree *os.File) *Reader {
	rows := sync.OnceValues(func() (table, error) { return readTable(file, trailer) })
	return &Reader{Trailer: trailer, file: file, tree: tree, table: rows}
}

// Close closes the file of the tree that was read last.
func (r *Reader) Close() { r.latest.Swap(nil).close() }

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
	if offset < 0 {
		return 0, os.ErrInvalid
	}
	piece := r.latest.Swap(nil)
	defer func() { r.latest.Swap(piece).close() }()

	for n < len(p) && offset < r.Size {
		if piece == nil || offset < piece.Offset || offset >= piece.Offset+piece.Size {
			piece.close()
			if piece, err = r.openAt(offset); err != nil {
				return n, err
			}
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

// openAt opens the piece that has an offset of the object.
func (r *Reader) openAt(offset int64) (*openPiece, error) {
	rows, err := r.table()
	if err != nil {
		return nil, err
	}
	piece, err := r.locate(rows, sort.Search(rows.len(), func(i int) bool { return rows.piece(i).start > offset })-1)
	if err != nil {
		return nil, err
	}
	if piece.Path == "" {
		return &openPiece{piece, -1}, nil
	}

	if r.tree == nil {
		return nil, piece.failure(unix.ENOENT)
	}
	fd, err := openFile(int(r.tree.Fd()), piece.Path)
	if err != nil {
		return nil, piece.failure(err)
	}
	return &openPiece{piece, fd}, nil
}

// read fills p from an offset within one piece.
func (r *Reader) read(piece *openPiece, p []byte, within int64) error {
	if piece.Path != "" {
		return piece.failure(readFull(piece.fd, p, within))
	}
	_, err := r.file.ReadAt(p, piece.at+within)
	if errors.Is(err, io.EOF) {
		return errTable
	}
	return err
}

func (p located) failure(err error) error {
	if err != nil && isLoss(err) {
		return fmt.Errorf("%q is %w: %s", p.Path, ErrLost, err.Error())
	}
	return err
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
