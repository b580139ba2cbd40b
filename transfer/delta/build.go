package delta

import (
	"encoding/binary"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"
)

// minCopy is the shortest run of equal bytes, within a stretch, that is cheaper
// as an instruction than as zeros in the diff section.
const minCopy = 256

// builder turns planned frames into bytes. Each worker has one.
type builder struct {
	target, base *io.SectionReader
	window       int64

	sections  [sectionCount][]byte
	cursor    int64 // the decoder's position in the base
	unlisted  int   // literal bytes that no instruction covers yet
	data, old []byte
	matcher   matcher
	tokens    tokenCoder
	level     zstd.EncoderLevel
	zstd      *zstd.Encoder
}

func (b *builder) build(f *frame, level zstd.EncoderLevel) error {
	f.bytes = resize(f.bytes, frameHeaderSize)
	clear(f.bytes)
	binary.LittleEndian.PutUint32(f.bytes, uint32(f.span))
	if level == stored && len(f.pieces) == 1 && f.pieces[0].isNew() {
		// The whole of a fast transfer goes this way, so it saves a copy.
		setSectionSize(f.bytes, literalSection, int(f.span), int(f.span))
		f.bytes = append(f.bytes, make([]byte, f.span)...)
		return readAt(b.target, f.bytes[frameHeaderSize:], f.pieces[0].at)
	}
	for i := range b.sections {
		b.sections[i] = b.sections[i][:0]
	}
	b.cursor, b.unlisted, b.tokens.grown = 0, 0, 0
	for _, p := range f.pieces {
		if err := b.code(p); err != nil {
			return err
		}
	}
	if len(b.sections[opsSection]) > 0 {
		b.listLiteral()
	}
	return b.pack(f, level)
}

func (b *builder) code(p piece) error {
	if p.copyFrom >= 0 {
		b.instruct(opCopy, p.copyFrom, p.size)
		return nil
	}
	if p.isNew() {
		literal := append(b.sections[literalSection], make([]byte, p.size)...)
		b.sections[literalSection], b.unlisted = literal, b.unlisted+int(p.size)
		return readAt(b.target, literal[len(literal)-int(p.size):], p.at)
	}
	if p.deflate != nil {
		coded, err := b.codeDeflate(p)
		if err != nil {
			return err
		}
		if coded > 0 {
			// What follows the blocks is a few bits and a checksum, as a rule.
			p = p.after(coded)
			if p.size < minArchive {
				p.old = nil
			}
			return b.code(p)
		}
	}
	b.data = resize(b.data, int(p.size))
	if err := readAt(b.target, b.data, p.at); err != nil {
		return err
	}
	from, expect := p.old.window(b.base, b.data, p.offset, b.window)
	b.old = resize(b.old, int(min(p.old.size, b.window)))
	if err := readAt(b.base, b.old, p.old.at+from); err != nil {
		return err
	}
	done := 0
	b.matcher.match(b.data, b.old, int(expect-from), func(s stretch) {
		if s.size >= minMatch {
			done = b.stretch(s, done, p.old.at+from)
		}
	})
	b.literal(b.data[done:])
	return nil
}

// stretch codes b.data from done to the end of s, and returns that end. b.old lies at offset oldAt of the base.
func (b *builder) stretch(s stretch, done int, oldAt int64) int {
	b.literal(b.data[done:s.at])
	b.difference(b.data[s.at:s.at+s.size], b.old[s.from:], oldAt+int64(s.from))
	return s.at + s.size
}

// difference codes data against old, which lies at offset "from" of the base.
func (b *builder) difference(data, old []byte, from int64) {
	begin := 0
	add := func(end int) {
		diff := append(b.sections[diffSection], data[begin:end]...)
		tail := diff[len(b.sections[diffSection]):]
		for i, previous := range old[begin:end] {
			tail[i] -= previous
		}
		b.sections[diffSection] = diff
		b.instruct(opAdd, from+int64(begin), int64(end-begin))
	}
	for i := 0; i < len(data); {
		run := commonPrefix(data[i:], old[i:])
		if run >= minCopy || run == len(data) {
			add(i)
			b.instruct(opCopy, from+int64(i), int64(run))
			begin = i + run
		}
		i += run + 1
	}
	add(len(data))
}

func (b *builder) literal(data []byte) {
	b.sections[literalSection] = append(b.sections[literalSection], data...)
	b.unlisted += len(data)
}

func (b *builder) listLiteral() {
	if b.unlisted > 0 {
		b.sections[opsSection] = binary.AppendUvarint(b.sections[opsSection], uint64(b.unlisted)<<2|uint64(opLiteral))
		b.cursor, b.unlisted = b.cursor+int64(b.unlisted), 0
	}
}

func (b *builder) instruct(kind opKind, from, size int64) {
	if size == 0 {
		return
	}
	b.listLiteral()
	ops := binary.AppendUvarint(b.sections[opsSection], uint64(size)<<2|uint64(kind))
	b.sections[opsSection], b.cursor = binary.AppendVarint(ops, from-b.cursor), from+size
}

// pack appends the sections to the frame, compressed where that helps.
func (b *builder) pack(f *frame, level zstd.EncoderLevel) (err error) {
	if level != stored && level != b.level {
		b.level = level
		b.zstd, err = zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(maxFrameSize), zstd.WithEncoderCRC(false), zstd.WithLowerEncoderMem(true),
			zstd.WithAllLitEntropyCompression(true))
		if err != nil {
			return err
		}
	}
	for i, raw := range b.sections {
		before := len(f.bytes)
		if level != stored && len(raw) > 0 {
			f.bytes = b.zstd.EncodeAll(raw, f.bytes)
		}
		if size := len(f.bytes) - before; size == 0 || size >= len(raw) {
			f.bytes = append(f.bytes[:before], raw...)
		}
		setSectionSize(f.bytes, i, len(f.bytes)-before, len(raw))
	}
	return nil
}

func setSectionSize(header []byte, section, storedSize, rawSize int) {
	binary.LittleEndian.PutUint32(header[4+8*section:], uint32(storedSize))
	binary.LittleEndian.PutUint32(header[8+8*section:], uint32(rawSize))
}

func readAt(object *io.SectionReader, p []byte, at int64) error {
	if n, err := object.ReadAt(p, at); n < len(p) {
		return fmt.Errorf("read an object to encode: %w", err)
	}
	return nil
}
