package delta

import (
	"archive/zip"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"slices"
)

// maxZipDirectory bounds the memory for one archive's list of entries. It allows about 40,000.
const maxZipDirectory = 4 << 20

// extent is a run of an object's bytes.
type extent struct{ at, size int64 }

func (e extent) end() int64 { return e.at + e.size }

func (e extent) in(object *io.SectionReader) *io.SectionReader {
	return io.NewSectionReader(object, e.at, e.size)
}

// fileHead returns enough of a file's start to tell its type. A read error only makes a miss.
func fileHead(object *io.SectionReader, file extent) []byte {
	head := make([]byte, 1024)
	n, _ := file.in(object).ReadAt(head, 0)
	return head[:n]
}

// gzipHeaderSize returns where the deflate stream of a gzip file begins, or 0 for any other file.
func gzipHeaderSize(head []byte) int {
	const hasCRC, hasExtra, hasName, hasComment = 2, 4, 8, 16
	size := 10
	if len(head) < size+2 || !bytes.HasPrefix(head, []byte("\x1f\x8b\x08")) {
		return 0
	}
	flags := head[3]
	if flags&hasExtra != 0 {
		size += 2 + int(binary.LittleEndian.Uint16(head[size:]))
	}
	for _, flag := range []byte{hasName, hasComment} {
		if flags&flag == 0 {
			continue
		}
		length := bytes.IndexByte(head[min(size, len(head)):], 0)
		if length < 0 {
			return 0
		}
		size += length + 1
	}
	if flags&hasCRC != 0 {
		size += 2
	}
	if size >= len(head) {
		return 0
	}
	return size
}

// looksLikeZip allows for what may come before the first entry: a jmod's four
// bytes, or the script line of an executable jar or a Python application.
func looksLikeZip(head []byte) bool { return bytes.Contains(head, []byte("PK\x03\x04")) }

// zipEntry is one file of a zip archive, with its place in the object.
type zipEntry struct {
	name     string
	checksum uint32
	deflated bool
	// header is all between the previous entry's data and this one's.
	header, data extent
}

// zipEntries lists an archive's entries in the order of their data. It returns
// nil for a file that is no archive, or whose entries overlap or are too many.
func zipEntries(object *io.SectionReader, file extent) []zipEntry {
	source := &rationedReader{file: file.in(object), left: maxZipDirectory}
	archive, err := zip.NewReader(source, file.size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return nil
	}
	source.left = maxZipDirectory

	entries := make([]zipEntry, 0, len(archive.File))
	for _, f := range archive.File {
		at, err := f.DataOffset()
		if err != nil || at < 0 || at > file.size || f.CompressedSize64 > uint64(file.size-at) {
			return nil
		}
		data := extent{file.at + at, int64(f.CompressedSize64)}
		entries = append(entries, zipEntry{
			name:     f.Name,
			checksum: f.CRC32,
			deflated: f.Method == zip.Deflate,
			data:     data,
		})
	}
	slices.SortFunc(entries, func(a, b zipEntry) int { return cmp.Compare(a.data.at, b.data.at) })

	end := file.at
	for i := range entries {
		entry := &entries[i]
		if entry.data.at < end {
			return nil
		}
		entry.header = extent{end, entry.data.at - end}
		end = entry.data.end()
	}
	return entries
}

// rationedReader fails once it has given a number of bytes.
type rationedReader struct {
	file io.ReaderAt
	left int
}

func (r *rationedReader) ReadAt(p []byte, at int64) (int, error) {
	r.left -= len(p)
	if r.left < 0 {
		return 0, errors.New("the archive's directory is too large")
	}
	return r.file.ReadAt(p, at)
}
