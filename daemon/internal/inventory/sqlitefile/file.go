// Package sqlitefile reads the rows of a table from a SQLite database, by the published file format.
//
// It exists because a SQL engine would add megabytes to the daemon, and would evaluate
// the views of a file that anybody may have made. Reading a table looks at no page twice,
// so the work is bounded by the file's size whatever it holds. Nothing is written or locked.
package sqlitefile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
)

const (
	magic          = "SQLite format 3\x00"
	fileHeaderSize = 100
	logHeaderSize  = 32
	frameHeadSize  = 24
	// logMagic has its lowest bit set in a log whose checksums read words as big-endian.
	logMagic = 0x377f0682
)

// ErrDamaged is the answer for a file that breaks the format.
var ErrDamaged = errors.New("the SQLite database is damaged")

// File is an open database.
type File struct {
	main, log *io.SectionReader
	// usable is a page's size less the bytes that extensions reserve at its end.
	pageSize, usable int
	// logged has the place in the log of each page that is newer there.
	logged map[uint32]int64
}

// Open takes a database and its write-ahead log, which may be nil.
func Open(main, log *io.SectionReader) (*File, error) {
	header := make([]byte, fileHeaderSize)
	if _, err := main.ReadAt(header, 0); err != nil || string(header[:len(magic)]) != magic {
		return nil, errors.New("it is not a SQLite database")
	}

	f := &File{main: main, log: log, pageSize: int(binary.BigEndian.Uint16(header[16:]))}
	if f.pageSize == 1 {
		f.pageSize = 1 << 16
	}
	f.usable = f.pageSize - int(header[20])
	if f.usable < 480 || bits.OnesCount(uint(f.pageSize)) != 1 {
		return nil, ErrDamaged
	}

	if log != nil {
		f.logged = committedPages(log, f.pageSize)
	}
	return f, nil
}

// committedPages reads a log up to its first frame that is torn or left from an earlier use, as SQLite does.
func committedPages(log *io.SectionReader, pageSize int) map[uint32]int64 {
	header := make([]byte, logHeaderSize)
	if _, err := log.ReadAt(header, 0); err != nil || binary.BigEndian.Uint32(header)&^1 != logMagic {
		return nil
	}
	sum := checksum{order: binary.LittleEndian}
	if header[3]&1 == 1 {
		sum.order = binary.BigEndian
	}
	if sum.add(header[:24]); !sum.is(header[24:]) {
		return nil
	}

	committed, pending := map[uint32]int64{}, map[uint32]int64{}
	frame := make([]byte, frameHeadSize+pageSize)
	for at := int64(logHeaderSize); ; at += int64(len(frame)) {
		if _, err := log.ReadAt(frame, at); err != nil {
			return committed
		}
		sum.add(frame[:8])
		sum.add(frame[frameHeadSize:])
		if sameSalt := string(frame[8:16]) == string(header[16:24]); !sameSalt || !sum.is(frame[16:]) {
			return committed
		}

		pending[binary.BigEndian.Uint32(frame)] = at + frameHeadSize
		if endsTransaction := binary.BigEndian.Uint32(frame[4:]) != 0; endsTransaction {
			for number, place := range pending {
				committed[number] = place
			}
			pending = map[uint32]int64{}
		}
	}
}

// checksum runs through a whole log, so each frame vouches for all before it.
type checksum struct {
	order binary.ByteOrder
	a, b  uint32
}

func (c *checksum) add(data []byte) {
	for ; len(data) >= 8; data = data[8:] {
		c.a += c.order.Uint32(data) + c.b
		c.b += c.order.Uint32(data[4:]) + c.a
	}
}

func (c *checksum) is(stored []byte) bool {
	return c.a == binary.BigEndian.Uint32(stored) && c.b == binary.BigEndian.Uint32(stored[4:])
}

// page returns the usable bytes of a page. The first has the number 1.
func (f *File) page(number uint32) ([]byte, error) {
	source, at := f.main, (int64(number)-1)*int64(f.pageSize)
	if place, newer := f.logged[number]; newer {
		source, at = f.log, place
	}

	page := make([]byte, f.usable)
	if _, err := source.ReadAt(page, at); err != nil {
		return nil, fmt.Errorf("%w: page %d: %w", ErrDamaged, number, err)
	}
	return page, nil
}
