// Package deflate turns deflate blocks (RFC 1951) into a token form, and back.
//
// Two compressed files that differ in one line share almost no bytes, because
// every later code sits at another bit. Their literals and length-distance pairs
// are nearly the same, though. The token form spells those out in whole bytes,
// where a delta can match them.
//
// Only the Huffman coding is undone. So the way back is exact whichever program
// made the stream, and a run of blocks needs nothing of the blocks before it.
// docs/reference/delta-format.md specifies the form.
package deflate

import "errors"

// ErrBadTokens marks a token form that stands for no deflate blocks.
var ErrBadTokens = errors.New("bad token form")

// The kinds of block, which are bits 1 and 2 of its header.
const (
	storedBlock = iota
	fixedBlock
	dynamicBlock
)

// The first byte of a token.
const (
	endToken   = 0    // ends the block
	maxRun     = 0x7f // 1 to maxRun: that many literals follow
	matchToken = 0x80 // set in a match; the other seven bits are the top of its distance
)

const (
	endOfBlock        = 256
	firstLengthSymbol = 257
	lengthSymbols     = 29
	distanceSymbols   = 30
	// longestMatch is 258, less the 3 that all lengths are counted from.
	longestMatch = 255
)

// valueRange is what a length or distance symbol stands for: base, plus extra bits that follow it.
type valueRange struct {
	base  uint16
	extra uint8
}

// Lengths are counted from 3 here, and distances from 1, so that both start at 0.
var (
	lengthRanges   = append(valueRanges(lengthSymbols-1, 4), valueRange{base: longestMatch})
	distanceRanges = valueRanges(distanceSymbols, 2)
)

// valueRanges lists n ranges. The first two groups have no extra bits, and each later group has one more.
func valueRanges(n, group int) []valueRange {
	ranges := make([]valueRange, n)
	base := 0
	for symbol := range ranges {
		extra := max(symbol/group-1, 0)
		ranges[symbol] = valueRange{uint16(base), uint8(extra)}
		base += 1 << extra
	}
	return ranges
}
