package sqlitefile

// maxColumns is far more than the tables of any package manager have. Later columns are not read.
const maxColumns = 32

// Row is a row of a table. A column that is missing or of another type reads as zero or empty.
type Row struct {
	// ID is also the value of a column declared INTEGER PRIMARY KEY, which itself reads as zero.
	ID      int64
	columns []column
}

type column struct {
	number int64
	bytes  []byte
}

func (r Row) column(i int) column {
	if i >= len(r.columns) {
		return column{}
	}
	return r.columns[i]
}

// Int returns an integer column. The first has the index 0.
func (r Row) Int(i int) int64 { return r.column(i).number }

// Bytes returns a blob or text column.
func (r Row) Bytes(i int) []byte { return r.column(i).bytes }

// Text returns a text column of a database in UTF-8.
func (r Row) Text(i int) string { return string(r.Bytes(i)) }

// The serial types, which stand before a record's values.
const (
	lastInteger = 6
	constantOne = 9
	firstString = 12
)

var fixedSizes = [firstString]uint64{0, 1, 2, 3, 4, 6, 8, 8}

func parseRow(id int64, record []byte) (Row, error) {
	headerSize, rest := varint(record)
	start := uint64(len(record) - len(rest))
	if headerSize < start || headerSize > uint64(len(record)) {
		return Row{}, ErrDamaged
	}

	row := Row{ID: id}
	types, values := record[start:headerSize], record[headerSize:]
	for len(types) > 0 && len(row.columns) < maxColumns {
		var serial uint64
		serial, types = varint(types)

		size := (serial - firstString) / 2
		if serial < firstString {
			size = fixedSizes[serial]
		}
		if size > uint64(len(values)) {
			return Row{}, ErrDamaged
		}
		row.columns = append(row.columns, parseColumn(serial, values[:size]))
		values = values[size:]
	}
	return row, nil
}

func parseColumn(serial uint64, value []byte) column {
	switch {
	case serial >= firstString:
		return column{bytes: value}
	case serial == constantOne:
		return column{number: 1}
	case serial == 0 || serial > lastInteger:
		return column{}
	}

	number := int64(int8(value[0]))
	for _, b := range value[1:] {
		number = number<<8 | int64(b)
	}
	return column{number: number}
}

// varint reads SQLite's big-endian form: seven bits a byte, and all eight of a ninth.
func varint(data []byte) (value uint64, rest []byte) {
	for i, b := range data {
		if i == 8 {
			return value<<8 | uint64(b), data[i+1:]
		}
		if value = value<<7 | uint64(b&0x7f); b < 0x80 {
			return value, data[i+1:]
		}
	}
	return value, nil
}
