// Package textfile reads text as editors save it, so that no parser has to
// know about byte-order marks, UTF-16 or CRLF.
package textfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxSize is the limit on a file given to Read.
const MaxSize = 4 << 20

// ErrBrokenLink is in the error for a file behind a symbolic link that leads nowhere. That is
// no fs.ErrNotExist: settings on a disk that is not mounted must not pass for "no settings".
var ErrBrokenLink = errors.New("which is not there")

// Read returns the content of a small text file as Decode does.
func Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, CheckAbsence(path, err)
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, MaxSize+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > MaxSize {
		return nil, fmt.Errorf("%s is over the limit of %d MiB for a text file; check that it is the right file",
			path, MaxSize>>20)
	}
	text, err := Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// CheckAbsence takes the error from opening path, and makes an ErrBrokenLink of it if that is the cause.
func CheckAbsence(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return cmp.Or(checkLinks(path), err)
	}
	return err
}

// checkLinks returns an ErrBrokenLink if that is why there is nothing at path.
func checkLinks(path string) error {
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		if _, err := os.Stat(path); err == nil {
			return nil
		}
		if target, err := os.Readlink(path); err == nil {
			return fmt.Errorf("%s is a link to %s, %w; mount that disk, or remove the link",
				path, target, ErrBrokenLink)
		}
	}
	return nil
}

// Decode converts UTF-8 or UTF-16 text to UTF-8 with LF line ends and no
// byte-order mark. A legacy code page is refused, since it cannot be told from
// the others.
func Decode(raw []byte) ([]byte, error) {
	if order, ok := utf16Order(raw); ok {
		text, _, err := transform.Bytes(unicode.UTF16(order, unicode.UseBOM).NewDecoder(), raw)
		if err != nil {
			return nil, fmt.Errorf("broken UTF-16 text, save it as UTF-8: %w", err)
		}
		raw = text
	}
	raw = bytes.TrimPrefix(raw, []byte("\xef\xbb\xbf"))
	raw = bytes.ReplaceAll(raw, []byte("\r\n"), []byte("\n"))
	raw = bytes.ReplaceAll(raw, []byte("\r"), []byte("\n"))
	number := 0
	for line := range bytes.Lines(raw) {
		number++
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d is not UTF-8 text; save the file as UTF-8", number)
		}
	}
	return raw, nil
}

// utf16Order recognises UTF-16 by its mark, or by a first character in ASCII.
func utf16Order(raw []byte) (unicode.Endianness, bool) {
	switch {
	case len(raw) < 2:
		return unicode.LittleEndian, false
	case raw[0] == 0xff && raw[1] == 0xfe, raw[0] != 0 && raw[1] == 0:
		return unicode.LittleEndian, true
	case raw[0] == 0xfe && raw[1] == 0xff, raw[0] == 0 && raw[1] != 0:
		return unicode.BigEndian, true
	}
	return unicode.LittleEndian, false
}
