package rpmdb

import (
	"encoding/binary"
	"io"

	"karapace.org/karapace/daemon/internal/inventory/sqlitefile"
)

// Visitor is called for each header of a database, until it fails.
type Visitor func(Header) error

func (visit Visitor) blob(blob []byte) error {
	header, err := parseHeader(blob)
	if err != nil {
		return err
	}
	return visit(header)
}

// ReadSQLite reads rpmdb.sqlite, as in Fedora and in RHEL since 9.
func ReadSQLite(db *sqlitefile.File, visit Visitor) error {
	return db.Rows("Packages", func(row sqlitefile.Row) error { return visit.blob(row.Bytes(1)) })
}

// ReadNDB reads Packages.db, as in openSUSE. It begins with pages of slots, each of which may point at a header.
func ReadNDB(file *io.SectionReader, visit Visitor) error {
	// Slots, the blocks in which places are counted, and the head of a blob all have the size of a unit.
	const pageSize, unit, fileHeaderSize = 4096, 16, 32
	word := func(data []byte, i int) int64 { return int64(binary.LittleEndian.Uint32(data[4*i:])) }

	header, err := readAt(file, 0, fileHeaderSize)
	if err != nil {
		return err
	}
	if string(header[:4]) != "RpmP" || word(header, 1) != 0 || word(header, 3) == 0 {
		return errDamaged
	}
	slots, err := readAt(file, fileHeaderSize, word(header, 3)*pageSize-fileHeaderSize)
	if err != nil {
		return err
	}

	for unread := file.Size(); len(slots) > 0; slots = slots[unit:] {
		if string(slots[:4]) != "Slot" {
			return errDamaged
		}
		number, start := word(slots, 1), word(slots, 2)*unit
		if number == 0 {
			continue
		}

		head, err := readAt(file, start, unit)
		if err != nil {
			return err
		}
		if unread -= word(head, 3); unread < 0 || string(head[:4]) != "BlbS" || word(head, 1) != number {
			return errDamaged
		}
		blob, err := readAt(file, start+unit, word(head, 3))
		if err != nil {
			return err
		}
		if err := visit.blob(blob); err != nil {
			return err
		}
	}
	return nil
}

// The layout of a Berkeley DB hash file.
const (
	berkeleyMagic      = 0x061561
	berkeleyHeaderSize = 26
	// The kinds of page. Old files have unsorted ones.
	unsortedHashPage, overflowPage, hashPage = 2, 7, 13
	// offPageItem says where a value lies that is too long for its hash page, as every header is.
	offPageItem, offPageItemSize = 3, 12
)

// berkeley is a Berkeley DB file, which has the byte order of the machine that made it.
type berkeley struct {
	file     *io.SectionReader
	order    binary.ByteOrder
	pageSize int64
	// unread falls with each overflow page, so that chains which share pages come to an end.
	unread int64
}

// ReadBerkeley reads the file Packages, as in RHEL up to 8 and in Amazon Linux 2.
func ReadBerkeley(file *io.SectionReader, visit Visitor) error {
	meta, err := readAt(file, 0, 36)
	if err != nil {
		return err
	}
	db := &berkeley{file: file, order: binary.LittleEndian, unread: file.Size()}
	if db.order.Uint32(meta[12:]) != berkeleyMagic {
		db.order = binary.BigEndian
	}
	db.pageSize = int64(db.order.Uint32(meta[20:]))
	if db.order.Uint32(meta[12:]) != berkeleyMagic || db.pageSize < 512 || db.pageSize > 1<<16 {
		return errDamaged
	}

	last := min(int64(db.order.Uint32(meta[32:])), file.Size()/db.pageSize-1)
	for number := int64(1); number <= last; number++ {
		page, err := readAt(file, number*db.pageSize, db.pageSize)
		if err == nil && (page[25] == hashPage || page[25] == unsortedHashPage) {
			err = db.values(page, visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// values reads a hash page, which lists the places of keys and values in turn.
func (db *berkeley) values(page []byte, visit Visitor) error {
	count, places := int(db.order.Uint16(page[20:])), page[berkeleyHeaderSize:]
	if 2*count > len(places) {
		return errDamaged
	}

	for i := 1; i < count; i += 2 {
		item := page[min(int(db.order.Uint16(places[2*i:])), len(page)):]
		if len(item) < offPageItemSize || item[0] != offPageItem {
			continue
		}
		blob, err := db.chain(db.order.Uint32(item[4:]), int64(db.order.Uint32(item[8:])))
		if err != nil {
			return err
		}
		if err := visit.blob(blob); err != nil {
			return err
		}
	}
	return nil
}

func (db *berkeley) chain(number uint32, size int64) (blob []byte, err error) {
	if size > MaxHeaderSize {
		return nil, errTooLarge
	}
	for int64(len(blob)) < size {
		page, err := readAt(db.file, int64(number)*db.pageSize, db.pageSize)
		if err != nil {
			return nil, err
		}
		if db.unread -= db.pageSize; db.unread < 0 || page[25] != overflowPage {
			return nil, errDamaged
		}
		blob, number = append(blob, page[berkeleyHeaderSize:]...), db.order.Uint32(page[16:])
	}
	return blob[:size], nil
}
