package delta

import (
	"context"
	"encoding/binary"
	"io"

	"github.com/klauspost/compress/zstd"
)

// outputChunk is small enough to stay in the processor's cache while the
// receiver hashes and writes it.
const outputChunk = 512 << 10

// Decode reads the frames that follow a header and writes the target's bytes
// from h.Start to its end. base may be nil when h.Base is zero. It reads both
// formats whatever h.Format says, so a resumed transfer need not remember which it has.
//
// onFrame, which may be nil, is called when all of a frame has been read and
// written and nothing of the next. A later Decode can go on from there.
func Decode(ctx context.Context, w io.Writer, r io.Reader, h Header, base *io.SectionReader, onFrame func()) error {
	unzstd, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true),
		zstd.WithDecoderMaxMemory(maxSection))
	if err != nil {
		return err
	}
	defer unzstd.Close()
	d := decoder{w: w, r: r, base: base, unzstd: unzstd, out: make([]byte, 0, min(outputChunk, max(h.Size, 1)))}
	for left := h.Size - h.Start; left > 0; {
		if err := ctx.Err(); err != nil {
			return err
		}
		span, err := d.frame(left)
		if err == nil {
			err = d.flush()
		}
		if err != nil {
			return err
		}
		left -= span
		if onFrame != nil {
			onFrame()
		}
	}
	return nil
}

type decoder struct {
	w        io.Writer
	r        io.Reader
	base     *io.SectionReader
	unzstd   *zstd.Decoder
	packed   []byte
	sections [sectionCount][]byte
	out      []byte
	// The token forms of the deflate instruction that is running.
	tokens, oldTokens []byte
}

type sectionSize struct{ stored, raw int }

// frame decodes one frame and returns how many bytes it produced.
func (d *decoder) frame(left int64) (int64, error) {
	var header [frameHeaderSize]byte
	if err := readFull(d.r, header[:]); err != nil {
		return 0, err
	}
	field := func(i int) int64 { return int64(binary.LittleEndian.Uint32(header[4*i:])) }
	span := field(0)
	if span == 0 || span > min(left, maxSpan) {
		return 0, malformed("a frame of %d bytes where at most %d fit", span, min(left, maxSpan))
	}
	var sizes [sectionCount]sectionSize
	for i := range sizes {
		stored, raw := field(1+2*i), field(2+2*i)
		if raw > maxSection || stored > raw {
			return 0, malformed("a section of %d bytes stored in %d; the limit is %d", raw, stored, maxSection)
		}
		sizes[i] = sectionSize{int(stored), int(raw)}
	}
	literal := sizes[literalSection]
	onlyLiteral := sizes[opsSection].raw == 0
	if onlyLiteral && (int64(literal.raw) != span || sizes[diffSection].raw != 0) {
		return 0, malformed("a frame without instructions is not all literal")
	}
	if onlyLiteral && literal.stored == literal.raw {
		return span, d.produce(span, func(p []byte) error { return readFull(d.r, p) })
	}
	for i, size := range sizes {
		if err := d.readSection(i, size); err != nil {
			return 0, err
		}
	}
	if onlyLiteral {
		_, err := d.w.Write(d.sections[literalSection])
		return span, err
	}
	return span, d.run(span)
}

func (d *decoder) readSection(i int, size sectionSize) error {
	if size.stored == size.raw {
		d.sections[i] = resize(d.sections[i], size.raw)
		return readFull(d.r, d.sections[i])
	}
	d.packed = resize(d.packed, size.stored)
	if err := readFull(d.r, d.packed); err != nil {
		return err
	}
	const slack = 16 // lets zstd use its fastest loop to the last byte
	raw, err := d.unzstd.DecodeAll(d.packed, resize(d.sections[i], size.raw+slack)[:0])
	if err != nil {
		return malformed("a section does not decompress: %v", err)
	}
	if len(raw) != size.raw {
		return malformed("a section has %d bytes, not %d", len(raw), size.raw)
	}
	d.sections[i] = raw
	return nil
}

// produce has fill write n bytes straight into the output buffer.
func (d *decoder) produce(n int64, fill func([]byte) error) error {
	for n > 0 {
		room := d.out[len(d.out):cap(d.out)]
		room = room[:min(int64(len(room)), n)]
		if err := fill(room); err != nil {
			return err
		}
		d.out, n = d.out[:len(d.out)+len(room)], n-int64(len(room))
		if len(d.out) == cap(d.out) {
			if err := d.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *decoder) flush() error {
	if len(d.out) == 0 {
		return nil
	}
	_, err := d.w.Write(d.out)
	d.out = d.out[:0]
	return err
}
