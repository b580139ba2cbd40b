package delta

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"

	"karapace.org/karapace/transfer/delta/internal/deflate"
)

// program is what is left of a frame's three sections while its instructions run.
type program struct{ ops, diff, literal []byte }

// source is what instructions read from: the base, or the token form of a part of it.
type source struct {
	bytes  *io.SectionReader // nil without a base
	cursor int64
}

// sink has fill write the next n bytes of what instructions produce, in as many steps as it likes.
type sink func(n int64, fill func([]byte) error) error

// run carries out a frame's instructions.
func (d *decoder) run(span int64) error {
	p := &program{d.sections[opsSection], d.sections[diffSection], d.sections[literalSection]}
	base := &source{bytes: d.base}
	for span > 0 {
		kind, length, err := p.next(span)
		if err != nil {
			return err
		}
		if kind == opDeflate {
			err = d.runDeflate(p, base, length)
		} else {
			err = p.step(kind, length, base, d.produce)
		}
		if err != nil {
			return err
		}
		span -= length
	}
	if len(p.ops) != 0 || len(p.diff) != 0 || len(p.literal) != 0 {
		return malformed("a frame's instructions do not add up")
	}
	return nil
}

// next reads the start of an instruction that may produce up to room bytes.
func (p *program) next(room int64) (opKind, int64, error) {
	word := p.uvarint()
	length := int64(word >> 2)
	if length == 0 || length > room {
		return 0, 0, malformed("a bad instruction")
	}
	return opKind(word & 3), length, nil
}

// uvarint reads a number that must not be 0, and returns 0 if there is none.
func (p *program) uvarint() uint64 {
	value, n := binary.Uvarint(p.ops)
	p.ops = p.ops[max(n, 0):]
	return value
}

// seek reads an instruction's operand and moves the cursor by it.
func (p *program) seek(from *source) error {
	distance, n := binary.Varint(p.ops)
	if n <= 0 {
		return malformed("a bad instruction")
	}
	p.ops = p.ops[n:]
	from.cursor += distance
	return nil
}

// step carries out a literal, a copy or an add.
func (p *program) step(kind opKind, length int64, from *source, out sink) error {
	if kind == opLiteral && length > int64(len(p.literal)) || kind == opAdd && length > int64(len(p.diff)) {
		return malformed("an instruction reads past its section")
	}
	if kind == opLiteral {
		from.cursor += length
		return out(length, p.takeLiteral)
	}

	if err := p.seek(from); err != nil {
		return err
	}
	if err := from.check(length); err != nil {
		return err
	}
	if kind == opCopy {
		return out(length, from.read)
	}
	return out(length, func(room []byte) error {
		err := from.read(room)
		for i, difference := range p.diff[:len(room)] {
			room[i] += difference
		}
		p.diff = p.diff[len(room):]
		return err
	})
}

func (p *program) takeLiteral(room []byte) error {
	p.literal = p.literal[copy(room, p.literal):]
	return nil
}

// check refuses to read length bytes that are not there.
func (s *source) check(length int64) error {
	if s.bytes == nil || s.cursor < 0 || s.cursor > s.bytes.Size()-length {
		return malformed("an instruction reads outside the base")
	}
	return nil
}

func (s *source) read(room []byte) error {
	if n, err := s.bytes.ReadAt(room, s.cursor); n < len(room) {
		return fmt.Errorf("read the base of a delta: %w", err)
	}
	s.cursor += int64(len(room))
	return nil
}

// runDeflate produces size bytes of deflate blocks. The instructions that follow
// build their token form from that of a segment of the base.
func (d *decoder) runDeflate(p *program, base *source, size int64) error {
	if err := p.seek(base); err != nil {
		return err
	}
	word := p.uvarint()
	op := deflateOp{
		size:   size,
		old:    segment{extent{base.cursor, int64(word >> 3)}, int(word & 7)},
		tokens: int64(p.uvarint()),
	}
	if !op.withinLimits() {
		return malformed("a deflate instruction is past the limits on expansion")
	}
	if err := d.expandBase(base, op.old); err != nil {
		return err
	}
	if err := d.buildTokens(p, op.tokens); err != nil {
		return err
	}

	blocks, err := deflate.Compress(d.packed, d.tokens)
	if err != nil || int64(len(blocks)) != size {
		return malformed("a token form does not give %d bytes of deflate", size)
	}
	d.packed = blocks
	return d.produce(size, func(room []byte) error {
		blocks = blocks[copy(room, blocks):]
		return nil
	})
}

func (d *decoder) expandBase(base *source, old segment) error {
	if err := base.check(old.size); err != nil {
		return err
	}
	d.packed = resize(d.packed, int(old.size))
	if err := base.read(d.packed); err != nil {
		return err
	}
	blocks := deflate.Expand(d.oldTokens, d.packed, old.skip, maxTokens)
	d.oldTokens = blocks.Tokens
	if bytesFor(blocks.End) != old.size {
		return malformed("the base has no deflate blocks where an instruction expects them")
	}
	return nil
}

func (d *decoder) buildTokens(p *program, size int64) error {
	old := &source{bytes: io.NewSectionReader(bytes.NewReader(d.oldTokens), 0, int64(len(d.oldTokens)))}
	d.tokens = resize(d.tokens, int(size))
	left := d.tokens
	out := func(n int64, fill func([]byte) error) error {
		room := left[:n]
		left = left[n:]
		return fill(room)
	}
	for len(left) > 0 {
		kind, length, err := p.next(int64(len(left)))
		if err != nil {
			return err
		}
		if kind == opDeflate {
			return malformed("a deflate instruction within another")
		}
		if err := p.step(kind, length, old, out); err != nil {
			return err
		}
	}
	return nil
}
