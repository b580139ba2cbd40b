package locales

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

const archiveMagic = 0xde020109

// maxPartSize limits each table and file that is read from an archive. The largest real one has 5 MB.
const maxPartSize = 64 << 20

// table is where one of an archive's tables is, and how much of it is used.
type table struct{ Offset, Used, Size uint32 }

type archiveHeader struct {
	Magic, Serial  uint32
	Names, Strings table
}

// nameEntrySize is that of a name's hash, the offset of its text and the offset of its record.
const nameEntrySize = 12

// part is a range of an archive.
type part struct{ Offset, Length uint32 }

type record struct {
	References uint32
	Files      [len(categories)]part
}

var errDamaged = errors.New("the locale archive is damaged")

// openArchive does not wait if an environment has a pipe under that name.
func openArchive(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
}

func (p part) read(archive io.ReaderAt) ([]byte, error) {
	if p.Length > maxPartSize {
		return nil, errDamaged
	}

	data, err := io.ReadAll(io.NewSectionReader(archive, int64(p.Offset), int64(p.Length)))
	if err == nil && len(data) < int(p.Length) {
		err = errDamaged
	}

	return data, err
}

func readAt[T any](archive io.ReaderAt, offset uint32) (value T, err error) {
	err = binary.Read(io.NewSectionReader(archive, int64(offset), maxPartSize), binary.NativeEndian, &value)
	return value, err
}

func findRecord(archive io.ReaderAt, name Name) (record, error) {
	header, err := readAt[archiveHeader](archive, 0)
	if err != nil || header.Magic != archiveMagic || header.Names.Size > maxPartSize/nameEntrySize {
		return record{}, errDamaged
	}

	entries, entriesErr := part{header.Names.Offset, header.Names.Size * nameEntrySize}.read(archive)
	texts, textsErr := part{header.Strings.Offset, header.Strings.Used}.read(archive)
	if err := errors.Join(entriesErr, textsErr); err != nil {
		return record{}, err
	}

	wanted := []byte(name + "\x00")
	for ; len(entries) > 0; entries = entries[nameEntrySize:] {
		textAt := binary.NativeEndian.Uint32(entries[4:]) - header.Strings.Offset
		recordAt := binary.NativeEndian.Uint32(entries[8:])
		if recordAt != 0 && textAt < header.Strings.Used && bytes.HasPrefix(texts[textAt:], wanted) {
			return readAt[record](archive, recordAt)
		}
	}

	return record{}, fmt.Errorf("there is no locale %s", name)
}
