package delta

import (
	"io"
	"math/bits"
	"slices"
	"sync"
)

const (
	// baseBudget is how much of the base all workers together hold in memory.
	baseBudget = 16 << 20
	maxAnchors = 1 << 17
)

// oldVersion is the part of the base that a changed file is coded against.
type oldVersion struct {
	at, size int64

	// A file larger than a worker's window gets anchors: hashes at places that
	// the content chooses, so they are found again after any insertion or removal.
	once    sync.Once
	anchors map[uint64]int64
}

// window picks at most limit bytes of the old version for a piece of the new
// one. It returns their offset in the old version, and where the piece probably begins.
func (o *oldVersion) window(base *io.SectionReader, data []byte, offset, limit int64) (from, expect int64) {
	if o.size <= limit {
		return 0, offset
	}
	o.once.Do(func() { o.scan(base) })
	var votes []int64
	o.eachAnchor(data, func(hash uint64, at int) {
		if oldAt, ok := o.anchors[hash]; ok {
			votes = append(votes, oldAt-int64(at))
		}
	})
	expect = offset
	if len(votes) > 0 {
		slices.Sort(votes)
		expect = votes[len(votes)/2]
	}
	margin := (limit - int64(len(data))) / 2
	return max(0, min(expect-margin, o.size-limit)), expect
}

func (o *oldVersion) scan(base *io.SectionReader) {
	o.anchors = map[uint64]int64{}
	buf := make([]byte, 256<<10)
	for done := int64(0); done < o.size; done += int64(len(buf)) {
		n, _ := base.ReadAt(buf[:min(int64(len(buf)), o.size-done)], o.at+done) // A read error only makes a miss.
		o.eachAnchor(buf[:n], func(hash uint64, at int) {
			if len(o.anchors) < 2*maxAnchors {
				o.anchors[hash] = done + int64(at)
			}
		})
	}
}

// eachAnchor runs a gear hash, which depends on the last 64 bytes, over data.
func (o *oldVersion) eachAnchor(data []byte, visit func(hash uint64, at int)) {
	threshold := uint64(1) << (64 - max(13, bits.Len64(uint64(o.size/maxAnchors))))
	var hash, last uint64
	for i, b := range data {
		hash = hash<<1 + gear[b]
		if hash < threshold && hash != last {
			last = hash
			visit(hash, i)
		}
	}
}

// gear maps a byte to a well-mixed word.
var gear = func() (table [256]uint64) {
	for i := range table {
		x := (uint64(i) + 1) * 0x9e3779b97f4a7c15
		x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
		table[i] = x ^ x>>27
	}
	return table
}()
