package delta

import (
	"encoding/binary"
	"math/bits"
)

// The matcher follows the idea of bsdiff. Recompiling moves code and changes
// the addresses in it, so long stretches agree with the old file in all but a
// few bytes. Coding the bytewise difference turns those into runs of zeros.
// A hash table takes the place of bsdiff's suffix array, for speed.
const (
	seedLen    = 8  // bytes hashed to find a candidate
	stride     = 8  // the old file is indexed at every stride-th byte
	chainDepth = 4  // candidates tried for a seed
	switchGain = 8  // bytes that a new alignment must win by
	holding    = 12 // of the next 16 bytes must agree for an alignment to go unquestioned
	minMatch   = 12 // anything shorter is left to zstd
)

// stretch says that size bytes at "at" resemble the old bytes at "from".
type stretch struct{ at, from, size int }

type matcher struct {
	old     []byte
	heads   []int32 // by seed hash: 1 + the latest slot
	chain   []int32 // by slot: 1 + the slot before it with that hash
	shift   uint
	indexed bool
}

// match visits, in order, the stretches of data that are worth coding against
// old. offset is the likely distance from a byte of data to its place in old.
func (m *matcher) match(data, old []byte, offset int, visit func(stretch)) {
	m.old, m.indexed = old, false
	begin, misses := 0, 0 // the current alignment holds from begin
	for scan := 0; scan+seedLen <= len(data); {
		if from := scan + offset; from >= 0 && from < len(old) {
			if run := commonPrefix(data[scan:], old[from:]); run >= seedLen {
				scan, misses = scan+run, 0
				continue
			}
			// A changed address or two is no reason to look elsewhere, and looking is the slow part.
			if scan+16 <= len(data) && from+16 <= len(old) &&
				equalBytes(data[scan:], old[from:])+equalBytes(data[scan+8:], old[from+8:]) >= holding {
				scan += 8
				continue
			}
		}
		from, length := m.longest(data[scan:])
		if length < minMatch || length < m.agreement(data, scan, scan+length, offset)+switchGain {
			// Stride through data that has no counterpart, such as a gzip file.
			// An odd step still meets every indexed position.
			misses++
			scan += 1 + min(misses>>8, 8)*2
			continue
		}
		end, next := m.divide(data, begin, scan, offset, from-scan)
		if end > begin {
			visit(stretch{begin, begin + offset, end - begin})
		}
		begin, offset, scan, misses = next, from-scan, scan+length, 0
	}
	if size := m.extend(data, begin, len(data)-begin, offset, 1); size > 0 {
		visit(stretch{begin, begin + offset, size})
	}
}

// divide shares data[begin:scan] between the old alignment, which runs forward
// to end, and the new one, which runs back to next.
func (m *matcher) divide(data []byte, begin, scan, offset, newOffset int) (end, next int) {
	end = begin + m.extend(data, begin, scan-begin, offset, 1)
	next = scan - m.extend(data, scan-1, scan-begin, newOffset, -1)
	if end <= next {
		return end, next
	}
	border, lead, best := next, 0, 0
	for i := next; i < end; i++ {
		if data[i] == m.old[i+offset] {
			lead++
		}
		if data[i] == m.old[i+newOffset] {
			lead--
		}
		if lead > best {
			border, best = i+1, lead
		}
	}
	return border, border
}

// extend returns how many of limit bytes, going from at in the direction of
// step, give the greatest surplus of agreeing bytes over differing ones.
func (m *matcher) extend(data []byte, at, limit, offset, step int) int {
	const hopeless = 1024
	size, score, best := 0, 0, 0
	for n := 0; n < limit && score > best-hopeless; {
		i := at + n*step
		if i+offset < 0 || i+offset >= len(m.old) {
			break
		}
		if data[i] != m.old[i+offset] {
			n, score = n+1, score-1
			continue
		}
		run := 1
		if step > 0 {
			run = commonPrefix(data[i:at+limit], m.old[i+offset:])
		}
		n += run
		score += run
		if score > best {
			size, best = n, score
		}
	}
	return size
}

// agreement counts the bytes of data[from:to] that agree with old at an offset.
func (m *matcher) agreement(data []byte, from, to, offset int) int {
	count := 0
	for i := max(from, -offset); i < min(to, len(m.old)-offset); i++ {
		if data[i] == m.old[i+offset] {
			count++
		}
	}
	return count
}

// longest finds the longest indexed match for the start of data.
func (m *matcher) longest(data []byte) (from, length int) {
	if !m.indexed {
		m.index()
	}
	slot := m.heads[m.hash(data)]
	for depth := 0; slot != 0 && depth < chainDepth; depth++ {
		at := int(slot-1) * stride
		if n := commonPrefix(data, m.old[at:]); n > length {
			from, length = at, n
		}
		slot = m.chain[slot-1]
	}
	return from, length
}

func (m *matcher) index() {
	slots := max(0, len(m.old)-seedLen+stride) / stride
	tableBits := min(bits.Len(uint(slots))+1, 20)
	m.shift, m.indexed = uint(64-tableBits), true
	m.heads = append(m.heads[:0], make([]int32, 1<<tableBits)...)
	m.chain = append(m.chain[:0], make([]int32, slots)...)
	// Backwards, so that a run of one byte is found at its start.
	for slot := slots - 1; slot >= 0; slot-- {
		head := &m.heads[m.hash(m.old[slot*stride:])]
		m.chain[slot], *head = *head, int32(slot+1)
	}
}

func (m *matcher) hash(p []byte) uint64 {
	return binary.LittleEndian.Uint64(p) * 0x9e3779b97f4a7c15 >> m.shift
}

// equalBytes counts the places, of the first eight, where a and b agree.
func equalBytes(a, b []byte) int {
	const low7 = 0x7f7f7f7f7f7f7f7f
	x := binary.LittleEndian.Uint64(a) ^ binary.LittleEndian.Uint64(b)
	return 8 - bits.OnesCount64((x&low7+low7|x)&^low7)
}

func commonPrefix(a, b []byte) int {
	n, limit := 0, min(len(a), len(b))
	for ; n+8 <= limit; n += 8 {
		if x := binary.LittleEndian.Uint64(a[n:]) ^ binary.LittleEndian.Uint64(b[n:]); x != 0 {
			return n + bits.TrailingZeros64(x)/8
		}
	}
	for n < limit && a[n] == b[n] {
		n++
	}
	return n
}
