package deflate

import "math/bits"

const (
	maxCodeLength = 15
	maxSymbols    = 288
	// Codes of up to tableBits are decoded with one look-up.
	tableBits = 10
)

// huffman is a canonical Huffman code, which its symbols' lengths determine.
type huffman struct {
	lengths [maxSymbols]uint8  // 0 for a symbol without a code
	codes   [maxSymbols]uint16 // in the order in which their bits are written

	table   [1 << tableBits]uint16 // by the next bits: symbol<<4 | length, or 0
	counts  [maxCodeLength + 1]int // of the codes of each length
	ordered [maxSymbols]uint16     // the symbols, in the order of their codes
}

// assign gives each symbol its code. It reports false if there are more symbols than codes.
func (h *huffman) assign(lengths []uint8) bool {
	clear(h.lengths[copy(h.lengths[:], lengths):])
	clear(h.counts[:])
	for _, length := range lengths {
		h.counts[length]++
	}

	var nextCode, nextPlace [maxCodeLength + 2]int
	for length := 1; length <= maxCodeLength; length++ {
		end := nextCode[length] + h.counts[length]
		if end > 1<<length {
			return false
		}
		nextCode[length+1] = end << 1
		nextPlace[length+1] = nextPlace[length] + h.counts[length]
	}

	clear(h.table[:])
	for symbol, length := range lengths {
		if length == 0 {
			continue
		}
		code := bits.Reverse16(uint16(nextCode[length])) >> (16 - length)
		h.codes[symbol] = code
		h.ordered[nextPlace[length]] = uint16(symbol)
		nextCode[length]++
		nextPlace[length]++
		for i := int(code); length <= tableBits && i < len(h.table); i += 1 << length {
			h.table[i] = uint16(symbol)<<4 | uint16(length)
		}
	}
	return true
}

// decode returns the symbol that next begins with, and its length, which is 0 if no code matches.
func (h *huffman) decode(next uint64) (symbol, length int) {
	entry := h.table[next&(1<<tableBits-1)]
	if entry == 0 {
		return h.decodeLong(next)
	}
	return int(entry >> 4), int(entry & 15)
}

func (h *huffman) decodeLong(next uint64) (symbol, length int) {
	code, firstCode, firstPlace := 0, 0, 0
	for length = 1; length <= maxCodeLength; length++ {
		code = code<<1 | int(next&1)
		next >>= 1
		count := h.counts[length]
		if code-firstCode < count {
			return int(h.ordered[firstPlace+code-firstCode]), length
		}
		firstCode = (firstCode + count) << 1
		firstPlace += count
	}
	return 0, 0
}

// encode writes a symbol and its extra bits. It reports false if the symbol has no code.
func (h *huffman) encode(w *bitWriter, symbol, extra int, extraBits uint8) bool {
	length := h.lengths[symbol]
	w.write(uint64(h.codes[symbol])|uint64(extra)<<length, uint(length+extraBits))
	return length != 0
}
