package deflate

import "encoding/binary"

// bitReader reads bits in deflate's order, lowest first. Past the end it reads
// zeros, so that the inner loops need no check; overrun tells afterwards.
type bitReader struct {
	data []byte
	at   int // in bits
}

// peek returns at least the next 57 bits.
func (r *bitReader) peek() uint64 {
	index := r.at >> 3
	if index+8 <= len(r.data) {
		return binary.LittleEndian.Uint64(r.data[index:]) >> (r.at & 7)
	}
	var tail [8]byte
	copy(tail[:], r.data[min(index, len(r.data)):])
	return binary.LittleEndian.Uint64(tail[:]) >> (r.at & 7)
}

func (r *bitReader) read(n int) int {
	value := r.peek() & (1<<n - 1)
	r.at += n
	return int(value)
}

func (r *bitReader) overrun() bool { return r.at > 8*len(r.data) }

// bitWriter appends bits in deflate's order.
type bitWriter struct {
	data    []byte
	pending uint64
	count   uint // of the bits in pending; less than 8 between calls
}

// write appends the n bits of value, which has no others. n is at most 56.
func (w *bitWriter) write(value uint64, n uint) {
	w.pending |= value << w.count
	w.count += n
	whole := w.count >> 3
	w.data = binary.LittleEndian.AppendUint64(w.data, w.pending)[:len(w.data)+int(whole)]
	w.pending >>= 8 * whole
	w.count &= 7
}

// copyBits moves n bits from r.
func (w *bitWriter) copyBits(r *bitReader, n int) {
	for n > 0 {
		step := min(n, 24)
		w.write(uint64(r.read(step)), uint(step))
		n -= step
	}
}

// pad fills the last byte with zeros.
func (w *bitWriter) pad() { w.write(0, -w.count&7) }
