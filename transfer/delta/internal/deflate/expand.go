package deflate

import "encoding/binary"

// Expansion is the token form of a run of whole blocks.
type Expansion struct {
	Tokens []byte
	// End is the bit of the input at which the last of those blocks ends, or 0 if there are none.
	End int
	// Final says that the stream ends there.
	Final bool
}

// Expand reads blocks that begin skip bits into data, where skip is less than 8.
// It stops after the stream's final block, or before a block that is cut off,
// is not valid, or would take the form past limit bytes. It reuses buf.
func Expand(buf, data []byte, skip, limit int) Expansion {
	e := expander{in: bitReader{data: data}, out: buf[:0], limit: limit}
	e.keepBits(0, skip)
	e.in.at = skip

	var done Expansion
	for !done.Final && e.block() {
		done = Expansion{Tokens: e.out, End: e.in.at, Final: e.header.final}
	}
	// The same bytes, in the buffer as it has grown.
	done.Tokens = e.out[:len(done.Tokens)]
	return done
}

type expander struct {
	in     bitReader
	out    []byte
	limit  int
	header blockHeader
}

// keepBits appends the input's bits from one place to another as they are, after their number.
func (e *expander) keepBits(from, to int) {
	w := bitWriter{data: binary.AppendUvarint(e.out, uint64(to-from))}
	w.copyBits(&bitReader{data: e.in.data, at: from}, to-from)
	w.pad()
	e.out = w.data
}

func (e *expander) withinBounds() bool { return !e.in.overrun() && len(e.out) <= e.limit }

func (e *expander) block() bool {
	start := e.in.at
	if !e.header.read(&e.in) {
		return false
	}
	if e.header.kind != storedBlock {
		e.keepBits(start, e.in.at)
		return e.symbols() && e.withinBounds()
	}

	// The bits up to the next byte mean nothing, but need not be zeros.
	e.in.at += -e.in.at & 7
	e.keepBits(start, e.in.at)
	block, ok := storedBody(e.in.data[min(e.in.at/8, len(e.in.data)):])
	e.out = append(e.out, block...)
	e.in.at += 8 * len(block)
	return ok && e.withinBounds()
}

// storedBody returns the start of data that is a stored block's length, its complement and its bytes.
func storedBody(data []byte) ([]byte, bool) {
	if len(data) < 4 {
		return nil, false
	}
	size := binary.LittleEndian.Uint16(data)
	if size != ^binary.LittleEndian.Uint16(data[2:]) || 4+int(size) > len(data) {
		return nil, false
	}
	return data[:4+int(size)], true
}

// symbols appends a token for each symbol, up to the end of the block.
func (e *expander) symbols() bool {
	run := -1 // where the count of the open run of literals is
	for e.withinBounds() {
		next := e.in.peek()
		symbol, size := e.header.literals.decode(next)
		e.in.at += size
		switch {
		case size == 0:
			return false
		case symbol < endOfBlock:
			if run < 0 || e.out[run] == maxRun {
				run = len(e.out)
				e.out = append(e.out, 0)
			}
			e.out[run]++
			e.out = append(e.out, byte(symbol))
		case symbol == endOfBlock:
			e.out = append(e.out, endToken)
			return true
		default:
			run = -1
			if !e.match(symbol-firstLengthSymbol, next>>size) {
				return false
			}
		}
	}
	return false
}

// match appends a length-distance pair. next holds the bits after the length's symbol.
func (e *expander) match(lengthSymbol int, next uint64) bool {
	if lengthSymbol >= lengthSymbols {
		return false
	}
	lengths := lengthRanges[lengthSymbol]
	length := int(lengths.base) + int(next&(1<<lengths.extra-1))
	if length == longestMatch && lengths.extra != 0 {
		// The longest match has a symbol of its own, and the form could not tell the two apart.
		return false
	}
	next >>= lengths.extra

	distanceSymbol, size := e.header.distances.decode(next)
	if size == 0 || distanceSymbol >= distanceSymbols {
		return false
	}
	distances := distanceRanges[distanceSymbol]
	distance := int(distances.base) + int(next>>size&(1<<distances.extra-1))

	e.in.at += int(lengths.extra) + size + int(distances.extra)
	e.out = append(e.out, matchToken|byte(distance>>8), byte(distance), byte(length))
	return true
}
