package deflate

import (
	"encoding/binary"
	"math/bits"
)

// Compress is the inverse of Expand: it returns the first End/8 bytes of the input
// that gave these tokens. The bits of an unfinished last byte are left out. It reuses buf.
func Compress(buf, tokens []byte) ([]byte, error) {
	c := compressor{in: tokens, out: bitWriter{data: buf[:0]}}
	_, ok := c.keptBits()
	for ok && len(c.in) > 0 {
		ok = c.block()
	}
	if !ok {
		return nil, ErrBadTokens
	}
	return c.out.data, nil
}

type compressor struct {
	in     []byte
	out    bitWriter
	header blockHeader
}

// keptBits writes bits that the form holds as they are, and returns a reader at their start.
func (c *compressor) keptBits() (*bitReader, bool) {
	count, n := binary.Uvarint(c.in)
	if n <= 0 || count > 8*uint64(len(c.in)-n) {
		return nil, false
	}
	end := n + int(count+7)/8
	kept := c.in[n:end]
	c.in = c.in[end:]
	c.out.copyBits(&bitReader{data: kept}, int(count))
	return &bitReader{data: kept}, true
}

func (c *compressor) block() bool {
	header, ok := c.keptBits()
	if !ok || !c.header.read(header) || header.overrun() {
		return false
	}
	if c.header.kind != storedBlock {
		return c.symbols()
	}

	block, ok := storedBody(c.in)
	c.out.data = append(c.out.data, block...)
	c.in = c.in[len(block):]
	return ok && c.out.count == 0
}

func (c *compressor) symbols() bool {
	for len(c.in) > 0 {
		first := int(c.in[0])
		switch {
		case first == endToken:
			c.in = c.in[1:]
			return c.header.literals.encode(&c.out, endOfBlock, 0, 0)
		case first <= maxRun:
			if len(c.in) <= first || !c.literals(c.in[1:1+first]) {
				return false
			}
			c.in = c.in[1+first:]
		default:
			if len(c.in) < 3 || !c.match(int(c.in[2]), first&^matchToken<<8|int(c.in[1])) {
				return false
			}
			c.in = c.in[3:]
		}
	}
	return false
}

func (c *compressor) literals(run []byte) bool {
	for _, literal := range run {
		if !c.header.literals.encode(&c.out, int(literal), 0, 0) {
			return false
		}
	}
	return true
}

func (c *compressor) match(length, distance int) bool {
	symbol := symbolOf(length, 2)
	if length == longestMatch {
		symbol = lengthSymbols - 1
	}
	lengths := lengthRanges[symbol]
	if !c.header.literals.encode(&c.out, firstLengthSymbol+symbol, length-int(lengths.base), lengths.extra) {
		return false
	}

	symbol = symbolOf(distance, 1)
	distances := distanceRanges[symbol]
	return c.header.distances.encode(&c.out, symbol, distance-int(distances.base), distances.extra)
}

// symbolOf finds a value's place among valueRanges in groups of 1<<groupBits.
func symbolOf(value, groupBits int) int {
	extra := max(bits.Len(uint(value))-groupBits-1, 0)
	return extra<<groupBits + value>>extra
}
