package sqlitefile

import (
	"encoding/binary"
	"fmt"
)

const (
	interiorPage = 0x05
	leafPage     = 0x0d

	// maxDepth is SQLite's own limit on the height of a tree.
	maxDepth = 20
	// maxSchemaRows bounds the search for a table.
	maxSchemaRows = 1000
	// maxRowSize bounds the memory that a row takes.
	maxRowSize = 64 << 20
)

// Rows calls visit for each row of a table, by rising id, until it fails. A missing table has no rows.
func (f *File) Rows(table string, visit func(Row) error) error {
	const schemaPage, nameColumn, rootColumn = 1, 1, 3

	root, count := uint32(0), 0
	err := f.walk(schemaPage, func(row Row) error {
		if count++; count > maxSchemaRows {
			return fmt.Errorf("it has more tables and indexes than the limit of %d", maxSchemaRows)
		}
		if row.Text(0) == "table" && row.Text(nameColumn) == table {
			root = uint32(row.Int(rootColumn))
		}
		return nil
	})
	if err != nil || root == 0 {
		return err
	}
	return f.walk(root, visit)
}

func (f *File) walk(root uint32, visit func(Row) error) error {
	return (&walker{file: f, visit: visit, seen: map[uint32]bool{}}).descend(root, 0)
}

// walker goes through one table's tree of pages.
type walker struct {
	file  *File
	visit func(Row) error
	seen  map[uint32]bool
}

func (w *walker) page(number uint32) ([]byte, error) {
	if w.seen[number] {
		return nil, ErrDamaged
	}
	w.seen[number] = true
	return w.file.page(number)
}

func (w *walker) descend(number uint32, depth int) error {
	page, err := w.page(number)
	if err != nil {
		return err
	}
	header := page
	if number == 1 {
		header = page[fileHeaderSize:]
	}

	kind, count, pointers := header[0], int(binary.BigEndian.Uint16(header[3:])), header[8:]
	if kind == interiorPage {
		pointers = header[12:]
	}
	// A cell takes at least four bytes beside its pointer.
	if kind != interiorPage && kind != leafPage || depth > maxDepth || count*6 > len(pointers) {
		return ErrDamaged
	}

	for i := range count {
		at := int(binary.BigEndian.Uint16(pointers[2*i:]))
		switch {
		case at+4 > len(page):
			err = ErrDamaged
		case kind == interiorPage:
			err = w.descend(binary.BigEndian.Uint32(page[at:]), depth+1)
		default:
			err = w.leafCell(page[at:])
		}
		if err != nil {
			return err
		}
	}
	if kind == interiorPage {
		return w.descend(binary.BigEndian.Uint32(header[8:]), depth+1)
	}
	return nil
}

// leafCell reads a row, whose end lies in a chain of overflow pages if it is long.
func (w *walker) leafCell(cell []byte) error {
	size, cell := varint(cell)
	id, cell := varint(cell)
	if size > maxRowSize {
		return fmt.Errorf("a row is over the limit of %d MiB", maxRowSize>>20)
	}

	local := w.file.localSize(int(size))
	if local > len(cell) || local < int(size) && local+4 > len(cell) {
		return ErrDamaged
	}
	record, link := cell[:local:local], cell[local:]
	for len(record) < int(size) {
		page, err := w.page(binary.BigEndian.Uint32(link))
		if err != nil {
			return err
		}
		record, link = append(record, page[4:]...), page
	}

	row, err := parseRow(int64(id), record[:size])
	if err != nil {
		return err
	}
	return w.visit(row)
}

// localSize is how much of a record stays in its cell, by the format's formula.
func (f *File) localSize(size int) int {
	most, least := f.usable-35, (f.usable-12)*32/255-23
	if size <= most {
		return size
	}
	if fitting := least + (size-least)%(f.usable-4); fitting <= most {
		return fitting
	}
	return least
}
