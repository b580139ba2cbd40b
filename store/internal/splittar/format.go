// Package splittar keeps a tar without the content of those files that an unpacked tree has too.
//
// A split file stands for one object. It lists the object's bytes as pieces, each of which is either in the
// split file itself or is a whole file of one tree, the object's home. Headers, padding, and files that a
// higher layer hides or that their owner may not read are of the first kind. Each piece has a checksum, which
// only tells where damage lies; whether the object is right is for its hash to say.
//
// The file has the pieces' bytes and paths, then the table of pieces, and then the trailer.
package splittar

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
)

// Key names an object or a tree.
type Key [32]byte

// Trailer ends a split file. It has the object's own hash, so no plain object can be taken for one.
type Trailer struct {
	Magic  [8]byte
	Object Key
	// Home is zero if the object has none.
	Home Key
	// Size is that of the object.
	Size int64
	// TableAt is where the table begins. It ends at the trailer.
	TableAt  int64
	TableSum uint32
	// Sum covers the fields above.
	Sum uint32
}

// piece is a row of the table. It ends where the next one starts.
type piece struct {
	// start is an offset in the object, and at one in the split file.
	start, at int64
	// pathLength is 0 if the piece's bytes are at that offset. Otherwise its path in the tree is.
	pathLength uint32
	sum        uint32
}

const (
	trailerSize = 96
	pieceSize   = 24
	// maxPath leaves a path short enough to be opened in one call.
	maxPath    = 4000
	bufferSize = 256 << 10
)

var (
	magic      = [8]byte{'K', 'P', 'S', 'P', 'L', 'I', 'T', '1'}
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	order      = binary.LittleEndian

	errTable = errors.New("its list of files is not what was written")
)

// ReadTrailer reports whether a file of some size is the split file of an object.
func ReadTrailer(file io.ReaderAt, size int64, object Key) (trailer Trailer, isSplit bool, err error) {
	if size < trailerSize {
		return Trailer{}, false, nil
	}
	data := make([]byte, trailerSize)
	if _, err := file.ReadAt(data, size-trailerSize); err != nil {
		return Trailer{}, false, err
	}
	if _, err := binary.Decode(data, order, &trailer); err != nil {
		return Trailer{}, false, err
	}

	tableSize := size - trailerSize - trailer.TableAt
	isWhole := trailer.Size >= 0 && trailer.TableAt >= 0 && tableSize >= 0 && tableSize%pieceSize == 0
	if !isWhole || trailer.Object != object || !bytes.Equal(data, trailer.encode()) {
		return Trailer{}, false, nil
	}
	return trailer, true, nil
}

func (t Trailer) encode() []byte {
	t.Magic = magic
	data, _ := binary.Append(nil, order, t) // Every field has a fixed size.
	covered := data[:trailerSize-4]
	return order.AppendUint32(covered, crc32.Checksum(covered, castagnoli))
}

func (p piece) appendTo(table []byte) []byte {
	table = order.AppendUint64(order.AppendUint64(table, uint64(p.start)), uint64(p.at))
	return order.AppendUint32(order.AppendUint32(table, p.pathLength), p.sum)
}

// table is the pieces as they lie in the file.
type table []byte

func (t table) len() int { return len(t) / pieceSize }

func (t table) piece(i int) piece {
	row := t[i*pieceSize:]
	return piece{int64(order.Uint64(row)), int64(order.Uint64(row[8:])), order.Uint32(row[16:]), order.Uint32(row[20:])}
}

// readTable checks that the pieces cover the object, in order.
func readTable(file *io.SectionReader, trailer Trailer) (table, error) {
	rows := make(table, file.Size()-trailerSize-trailer.TableAt)
	if _, err := file.ReadAt(rows, trailer.TableAt); err != nil {
		return nil, err
	}
	if crc32.Checksum(rows, castagnoli) != trailer.TableSum {
		return nil, errTable
	}

	end := trailer.Size
	for i := rows.len() - 1; i >= 0; i-- {
		p := rows.piece(i)
		if p.start < 0 || p.start >= end || p.pathLength > maxPath {
			return nil, errTable
		}
		end = p.start
	}
	if end != 0 {
		return nil, errTable
	}
	return rows, nil
}
