package delta

import (
	"encoding/binary"
	"io"

	"karapace.org/karapace/transfer/delta/internal/deflate"
)

// tokenCoder holds a builder's buffers for deflate segments.
type tokenCoder struct {
	packed    []byte
	stretches []stretch
	// grown is how many more bytes the frame's sections hold than the segments in them produce.
	grown int
}

// codeDeflate codes the start of a piece in its token form, against the old version's.
// It returns how many bytes that covers: 0 if nothing parses, or too little matches.
func (b *builder) codeDeflate(p piece) (int64, error) {
	blocks, err := b.expand(b.data, b.target, p.deflate.target)
	if err != nil {
		return 0, err
	}
	oldBlocks, err := b.expand(b.old, b.base, p.deflate.base)
	if err != nil {
		return 0, err
	}
	b.data, b.old = blocks.Tokens, oldBlocks.Tokens

	old := p.deflate.base
	old.size = bytesFor(oldBlocks.End)
	op := deflateOp{size: int64(blocks.End / 8), old: old, tokens: int64(len(b.data))}
	fitsFrame := b.tokens.grown+len(b.data) <= maxSection-maxFrameSize
	if op.size > p.size || !op.withinLimits() || !fitsFrame || !b.tokensMatch(op.size) {
		return 0, nil
	}

	before := b.sectionBytes()
	b.instruct(opDeflate, old.at, op.size)
	ops := binary.AppendUvarint(b.sections[opsSection], uint64(old.size)<<3|uint64(old.skip))
	b.sections[opsSection] = binary.AppendUvarint(ops, uint64(op.tokens))

	b.cursor = 0
	done := 0
	for _, s := range b.tokens.stretches {
		done = b.stretch(s, done, 0)
	}
	b.literal(b.data[done:])
	b.listLiteral()

	b.cursor = old.end()
	b.tokens.grown += max(b.sectionBytes()-before-int(op.size), 0)
	return op.size, nil
}

func (b *builder) expand(buf []byte, object *io.SectionReader, s segment) (deflate.Expansion, error) {
	b.tokens.packed = resize(b.tokens.packed, int(s.size))
	if err := readAt(object, b.tokens.packed, s.at); err != nil {
		return deflate.Expansion{}, err
	}
	return deflate.Expand(buf, b.tokens.packed, s.skip, maxTokens), nil
}

// tokensMatch finds the stretches that the two token forms share, and reports whether they are
// enough to pay. Tokens that match nothing cost more than the size bytes of deflate that they came from.
func (b *builder) tokensMatch(size int64) bool {
	b.tokens.stretches = b.tokens.stretches[:0]
	unmatched := len(b.data)
	b.matcher.match(b.data, b.old, 0, func(s stretch) {
		if s.size >= minMatch {
			b.tokens.stretches = append(b.tokens.stretches, s)
			unmatched -= b.matcher.agreement(b.data, s.at, s.at+s.size, s.from-s.at)
		}
	})
	// zstd leaves about four fifths of a token form.
	return int64(unmatched)*4/5 < size
}

func (b *builder) sectionBytes() (total int) {
	for _, section := range b.sections {
		total += len(section)
	}
	return total
}
