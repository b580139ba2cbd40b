package delta

import (
	"cmp"
	"io"
	"slices"

	"karapace.org/karapace/transfer/delta/internal/deflate"
)

const (
	// A deflate stream is coded in segments of whole blocks, so that memory does not grow with it.
	segmentSize   = 512 << 10
	segmentTokens = 1 << 20
	// maxStream bounds the time spent on one stream, which may have nothing in common with the old one.
	maxStream = 64 << 20
	// minArchive is the size below which a file has too little to gain.
	minArchive = 64
	// maxNesting reaches a jar that is stored in a jar, and a gzip file stored in that.
	maxNesting = 2
)

// segment is a run of whole deflate blocks, which begins skip bits into its first byte.
type segment struct {
	extent
	skip int
}

// segmentPair is a segment of the target, and the one of the base to code it against.
type segmentPair struct{ target, base segment }

// changedFile plans a file against its old version. In format 2 it looks inside gzip and zip files.
func (p *planner) changedFile(file, old extent, nesting int) {
	if p.format == KPD1 || nesting > maxNesting || min(file.size, old.size) < minArchive {
		p.add(against(file, old))
		return
	}
	head, oldHead := fileHead(p.target, file), fileHead(p.base, old)
	header, oldHeader := int64(gzipHeaderSize(head)), int64(gzipHeaderSize(oldHead))
	switch {
	case header > 0 && oldHeader > 0:
		p.add(against(extent{file.at, header}, extent{old.at, oldHeader}))
		p.changedStream(extent{file.at + header, file.size - header}, extent{old.at + oldHeader, old.size - oldHeader})
	case looksLikeZip(head) && looksLikeZip(oldHead):
		p.changedZip(file, old, nesting)
	default:
		p.add(against(file, old))
	}
}

func against(run, old extent) piece {
	return piece{at: run.at, size: run.size, copyFrom: -1, old: &oldVersion{at: old.at, size: old.size}}
}

// changedZip plans an archive entry by entry.
func (p *planner) changedZip(file, old extent, nesting int) {
	entries, oldEntries := zipEntries(p.target, file), zipEntries(p.base, old)
	if len(entries) == 0 || len(oldEntries) == 0 {
		p.add(against(file, old))
		return
	}

	index := indexZip(oldEntries)
	for _, entry := range entries {
		previous := index.oldVersion(entry)
		if !p.copyIfEqual(entry.header, previous.header) {
			p.add(against(entry.header, previous.header))
		}
		if entry.deflated && previous.deflated {
			p.changedStream(entry.data, previous.data)
		} else if !p.copyIfEqual(entry.data, previous.data) {
			p.changedFile(entry.data, previous.data, nesting+1)
		}
	}

	directory, oldDirectory := entries[len(entries)-1].data.end(), oldEntries[len(oldEntries)-1].data.end()
	p.add(against(extent{directory, file.end() - directory}, extent{oldDirectory, old.end() - oldDirectory}))
}

func (p *planner) copyIfEqual(run, old extent) bool {
	equal := run.size == old.size && p.index.equal(p.target, run.at, old.at, run.size)
	if equal {
		p.add(piece{at: run.at, size: run.size, copyFrom: old.at})
	}
	return equal
}

// zipIndex finds the old version of an entry as baseIndex does for a tar's member.
type zipIndex struct {
	byName    [len(nameKeys)]map[string]*zipEntry
	byContent map[uint32]*zipEntry
}

func indexZip(entries []zipEntry) zipIndex {
	index := zipIndex{byContent: map[uint32]*zipEntry{}}
	for i := range nameKeys {
		index.byName[i] = map[string]*zipEntry{}
	}
	for position := range entries {
		entry := &entries[position]
		index.byContent[entry.checksum] = entry
		for i, key := range nameKeys {
			index.byName[i][key(entry.name)] = entry
		}
	}
	return index
}

// oldVersion returns an empty entry for one that is new.
func (x zipIndex) oldVersion(entry zipEntry) zipEntry {
	found := cmp.Or(x.byName[0][entry.name], x.byContent[entry.checksum])
	for i := 1; found == nil && i < len(nameKeys); i++ {
		found = x.byName[i][nameKeys[i](entry.name)]
	}
	if found == nil {
		return zipEntry{}
	}
	return *found
}

// changedStream plans a deflate stream, which other bytes may follow, against its old version.
func (p *planner) changedStream(stream, old extent) {
	if p.copyIfEqual(stream, old) {
		return
	}
	rest := against(stream, old)
	if max(stream.size, old.size) <= segmentSize {
		// The worker finds out how much of it parses.
		rest.deflate = &segmentPair{segment{extent: stream}, segment{extent: old}}
	} else if max(stream.size, old.size) <= maxStream {
		rest = p.addSegments(rest, p.segments(p.target, stream), p.segments(p.base, old))
	}
	p.add(rest)
}

// addSegments pairs each segment with the three old ones that lie about as far
// into the old stream. It returns what is left of the stream after them.
func (p *planner) addSegments(stream piece, segments, oldSegments []segment) piece {
	if len(oldSegments) == 0 {
		return stream
	}
	scale := float64(stream.old.size) / float64(stream.size)
	for i, next := range segments {
		middle := stream.old.at + int64(float64(stream.offset+next.size/2)*scale)
		nearest, _ := slices.BinarySearchFunc(oldSegments, middle, func(s segment, at int64) int {
			return cmp.Compare(s.end(), at)
		})
		first := max(min(nearest-1, len(oldSegments)-3), 0)
		window := oldSegments[first]
		window.size = oldSegments[min(first+2, len(oldSegments)-1)].end() - window.at

		part := stream
		part.size = next.size
		if i+1 < len(segments) {
			// A byte that two segments share is produced by the second.
			part.size = segments[i+1].at - next.at
		}
		part.deflate = &segmentPair{next, window}
		p.add(part)
		stream = stream.after(part.size)
	}
	return stream
}

// segments cuts as much of a stream as parses into segments.
func (p *planner) segments(object *io.SectionReader, stream extent) (segments []segment) {
	for next := (segment{extent: extent{at: stream.at}}); ; {
		p.packed = resize(p.packed, int(min(segmentSize, stream.end()-next.at)))
		if readAt(object, p.packed, next.at) != nil {
			return segments // The worker meets the error again, and reports it.
		}
		blocks := deflate.Expand(p.tokens, p.packed, next.skip, segmentTokens)
		p.tokens = blocks.Tokens
		if blocks.End == 0 {
			return segments
		}
		next.size = bytesFor(blocks.End)
		segments = append(segments, next)
		if blocks.Final {
			return segments
		}
		next.at += int64(blocks.End / 8)
		next.skip = blocks.End % 8
	}
}

// bytesFor returns how many bytes a number of bits reaches into.
func bytesFor(bits int) int64 { return int64(bits+7) / 8 }
