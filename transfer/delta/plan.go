package delta

import "io"

// planSpan ends a frame of mostly copies, so that the receiver can start early.
const planSpan = 16 << 20

// piece is a run of the target and what the base offers for it.
type piece struct {
	at, size int64
	copyFrom int64        // offset of the same bytes in the base, or -1
	old      *oldVersion  // nil for bytes that are new
	offset   int64        // of the piece within the file that old belongs to
	deflate  *segmentPair // set if the piece may be coded in its token form
}

// frame is a unit of work, and then its encoded bytes.
type frame struct {
	pieces      []piece
	span, fresh int64 // target bytes, and those of them that are not copies
	bytes       []byte
	built       chan struct{}
}

func (f *frame) end() int64 { return f.pieces[0].at + f.span }

// planner walks the target, pairs each file with its old version and cuts the
// result into frames. The costly matching is left to the workers.
type planner struct {
	target, base *io.SectionReader
	format       Format
	start        int64
	frameSize    int64
	emit         func(*frame) error

	index   *baseIndex
	current frame
	err     error
	// Buffers for finding where deflate blocks end.
	packed, tokens []byte
}

func (p *planner) plan() error {
	var offset int64
	var rest extent
	if p.base != nil {
		p.index = indexBase(p.base)
		for name, m := range members(p.target) {
			offset = m.end()
			if offset > p.start {
				p.member(name, m)
			}
			if p.err != nil {
				return p.err
			}
		}
		rest.size = p.base.Size()
		if n := len(p.index.members); n > 0 && offset > 0 {
			rest.at = p.index.members[n-1].end()
			rest.size -= rest.at
		}
	}
	p.changedFile(extent{offset, p.target.Size() - offset}, rest, 0)
	p.flush()
	return p.err
}

func (p *planner) member(name string, m member) {
	whole := m.end() - m.start
	old, found := p.index.named(0, name, m.size)
	if found && old.end()-old.start == whole && p.index.equal(p.target, m.start, old.start, whole) {
		p.add(piece{at: m.start, size: whole, copyFrom: old.start})
		return
	}
	header := piece{at: m.start, size: int64(m.headerLen), copyFrom: -1}
	content := piece{at: m.content(), size: m.size, copyFrom: -1}
	if m.size > 0 {
		if twin, ok := p.index.identical(p.target, m); ok {
			content.copyFrom = twin.content()
		}
		for key := 1; key < len(nameKeys) && !found; key++ {
			old, found = p.index.named(key, name, m.size)
		}
	}
	if found {
		header.old = &oldVersion{at: old.start, size: int64(old.headerLen)}
	}
	p.add(header)
	if found && content.copyFrom < 0 {
		p.changedFile(extent{m.content(), m.size}, extent{old.content(), old.size}, 0)
	} else {
		p.add(content)
	}
	p.add(piece{at: m.content() + m.size, size: m.end() - m.content() - m.size, copyFrom: -1})
}

// add appends a piece to the stream, cut to the start offset and to frame limits.
func (p *planner) add(next piece) {
	if skip := min(p.start-next.at, next.size); skip > 0 {
		next = next.after(skip)
	}
	if next.size > p.frameSize {
		next.deflate = nil
	}
	for next.size > 0 && p.err == nil {
		f := &p.current
		room := planSpan - f.span
		if next.copyFrom < 0 {
			room = min(room, p.frameSize-f.fresh)
		}
		// A deflate segment cannot be cut.
		if room == 0 || next.deflate != nil && room < next.size {
			p.flush()
			continue
		}
		part := next
		part.size = min(next.size, room)
		f.append(part)
		next = next.after(part.size)
	}
}

func (p *planner) flush() {
	if p.current.span > 0 && p.err == nil {
		full := p.current
		p.current = frame{}
		p.err = p.emit(&full)
	}
}

func (f *frame) append(next piece) {
	f.span += next.size
	if next.copyFrom < 0 {
		f.fresh += next.size
	}
	if n := len(f.pieces); n > 0 {
		last := &f.pieces[n-1]
		bothCopies := last.copyFrom >= 0 && last.copyFrom+last.size == next.copyFrom
		if bothCopies || last.isNew() && next.isNew() {
			last.size += next.size
			return
		}
	}
	f.pieces = append(f.pieces, next)
}

func (p piece) isNew() bool { return p.copyFrom < 0 && (p.old == nil || p.old.size == 0) }

// after returns the piece without its first n bytes.
func (p piece) after(n int64) piece {
	p.at, p.size, p.offset = p.at+n, p.size-n, p.offset+n
	p.deflate = nil
	if p.copyFrom >= 0 {
		p.copyFrom += n
	}
	return p
}
