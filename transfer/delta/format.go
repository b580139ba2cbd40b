// Package delta codes one object against another, or against nothing, which is
// plain compression. docs/reference/delta-format.md specifies the stream.
//
// The encoder understands tar, gzip and zip; the decoder only deflate. Both use a fixed
// amount of memory, whatever the size of the objects. Frames stand alone, so a
// transfer can go on from any frame. Nothing here checks the result's hash:
// that is the receiver's duty.
package delta

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"karapace.org/karapace/store"
)

// ErrMalformed marks a stream that breaks the format, or reaches outside its base.
var ErrMalformed = errors.New("malformed delta stream")

// Format is a version of the stream.
type Format uint8

const (
	// KPD1 is read by every release.
	KPD1 Format = iota
	// KPD2 also sees through the deflate in gzip and zip files. It gains nothing without a base.
	KPD2
)

// String returns the four bytes that open a stream.
func (f Format) String() string { return fmt.Sprintf("KPD%d", f+1) }

const (
	magicSize       = 4
	headerSize      = magicSize + 2*len(store.Digest{}) + 2*8
	frameHeaderSize = 4 + sectionCount*8

	maxSection = 8 << 20  // bytes in one section of a frame, before compression
	maxSpan    = 64 << 20 // target bytes that one frame may produce
	maxTokens  = 3 << 20  // bytes in the token form of a deflate segment
)

// The sections of a frame, in order.
const (
	opsSection = iota
	diffSection
	literalSection
	sectionCount
)

// opKind is the low two bits of an instruction.
type opKind uint64

const (
	opLiteral opKind = iota // bytes from the literal section
	opCopy                  // bytes of the base
	opAdd                   // bytes of the base plus bytes from the diff section
	opDeflate               // deflate blocks, built in their token form; only in KPD2
)

// deflateOp is an opDeflate instruction.
type deflateOp struct {
	size   int64   // of what it produces
	old    segment // of the base
	tokens int64   // the size of the token form that it builds
}

// withinLimits keeps a decoder's memory fixed, and its work in proportion to what it produces.
func (op deflateOp) withinLimits() bool {
	return op.size > 0 &&
		op.tokens > 0 && op.tokens <= min(maxTokens, 16*op.size+16) &&
		op.old.size > 0 && op.old.size <= min(maxTokens, 64*op.size+4096)
}

// Header opens a stream.
type Header struct {
	Target store.Digest
	Base   store.Digest // zero for a compressed object
	Size   int64        // of the whole target
	Start  int64        // offset in the target of the first byte that the stream produces
	Format Format
}

func (h Header) encode() []byte {
	out := append(append([]byte(h.Format.String()), h.Target[:]...), h.Base[:]...)
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(out, uint64(h.Size)), uint64(h.Start))
}

// ReadHeader reads a stream's header, and nothing past it.
func ReadHeader(r io.Reader) (Header, error) {
	raw := make([]byte, headerSize)
	if err := readFull(r, raw); err != nil {
		return Header{}, err
	}
	var format Format
	switch string(raw[:magicSize]) {
	case KPD1.String():
		format = KPD1
	case KPD2.String():
		format = KPD2
	default:
		return Header{}, malformed("it begins with neither %s nor %s", KPD1, KPD2)
	}
	raw = raw[magicSize:]
	h := Header{
		Format: format,
		Target: store.Digest(raw),
		Base:   store.Digest(raw[32:]),
		Size:   int64(binary.LittleEndian.Uint64(raw[64:])),
		Start:  int64(binary.LittleEndian.Uint64(raw[72:])),
	}
	if h.Start < 0 || h.Start > h.Size {
		return Header{}, malformed("it starts at byte %d of %d", h.Start, h.Size)
	}
	return h, nil
}

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// readFull is io.ReadFull for places where the stream must not end.
func readFull(r io.Reader, p []byte) error {
	_, err := io.ReadFull(r, p)
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// resize returns a slice of n bytes, reusing buf when it is large enough.
func resize(buf []byte, n int) []byte {
	if cap(buf) < n {
		return make([]byte, n, n+min(n/4, 256<<10))
	}
	return buf[:n]
}
