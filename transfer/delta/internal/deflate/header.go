package deflate

import "slices"

// blockHeader is what the start of a block says about the rest of it.
type blockHeader struct {
	final bool
	kind  int
	// literals also has the codes for lengths and for the end of the block.
	literals, distances huffman
}

var fixedLiteralLengths = slices.Concat(
	slices.Repeat([]uint8{8}, 144), slices.Repeat([]uint8{9}, 112),
	slices.Repeat([]uint8{7}, 24), slices.Repeat([]uint8{8}, 8))

var fixedDistanceLengths = slices.Repeat([]uint8{5}, 32)

// lengthCodeOrder is the order in which a dynamic header lists the code that its other lengths are written in.
var lengthCodeOrder = [...]int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}

// read reports whether r begins with a valid header. Of a stored block's it reads only the first three bits.
func (h *blockHeader) read(r *bitReader) bool {
	h.final = r.read(1) == 1
	h.kind = r.read(2)
	switch h.kind {
	case storedBlock:
		return true
	case fixedBlock:
		return h.literals.assign(fixedLiteralLengths) && h.distances.assign(fixedDistanceLengths)
	case dynamicBlock:
		return h.readCodes(r)
	}
	return false
}

func (h *blockHeader) readCodes(r *bitReader) bool {
	literalCount := r.read(5) + firstLengthSymbol
	distanceCount := r.read(5) + 1
	lengthCodeCount := r.read(4) + 4

	var lengthCodeLengths [len(lengthCodeOrder)]uint8
	for _, symbol := range lengthCodeOrder[:lengthCodeCount] {
		lengthCodeLengths[symbol] = uint8(r.read(3))
	}
	var lengthCode huffman
	if !lengthCode.assign(lengthCodeLengths[:]) {
		return false
	}

	var room [maxSymbols + 32]uint8
	lengths := room[:literalCount+distanceCount]
	return readLengths(r, &lengthCode, lengths) &&
		h.literals.assign(lengths[:literalCount]) &&
		h.distances.assign(lengths[literalCount:])
}

// readLengths fills lengths from their run-length coding.
func readLengths(r *bitReader, code *huffman, lengths []uint8) bool {
	for done := 0; done < len(lengths); {
		symbol, size := code.decode(r.peek())
		if size == 0 || symbol == 16 && done == 0 {
			return false
		}
		r.at += size

		value, repeat := uint8(symbol), 1
		switch symbol {
		case 16:
			value, repeat = lengths[done-1], 3+r.read(2)
		case 17:
			value, repeat = 0, 3+r.read(3)
		case 18:
			value, repeat = 0, 11+r.read(7)
		}
		if done+repeat > len(lengths) {
			return false
		}
		for range repeat {
			lengths[done] = value
			done++
		}
	}
	return true
}
