package dbusapi

import (
	"strings"
	"unicode/utf8"
)

// A path on Linux is any bytes, and a D-Bus string must be UTF-8. So a byte that
// is not part of a UTF-8 character crosses the bus as the private-use character
// escapeBase plus that byte. docs/reference/callers.md has the rule.
const (
	escapeBase  = 0x10FE00
	firstEscape = escapeBase + 0x80
	lastEscape  = escapeBase + 0xFF
)

func isEscape(r rune) bool { return r >= firstEscape && r <= lastEscape }

// escapeBytes turns any string into one that a bus accepts. Only NUL, which no path has, is lost.
func escapeBytes(s string) string {
	s = strings.ReplaceAll(s, "\x00", "\uFFFD")
	if utf8.ValidString(s) && !strings.ContainsFunc(s, isEscape) {
		return s
	}

	var escaped strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		isStrayByte := r == utf8.RuneError && size == 1

		// One of our own characters is escaped too, or it would read back as a single byte.
		if isStrayByte || isEscape(r) {
			for _, b := range []byte(s[:size]) {
				escaped.WriteRune(escapeBase + rune(b))
			}
		} else {
			escaped.WriteString(s[:size])
		}
		s = s[size:]
	}
	return escaped.String()
}

// unescapeBytes is the reverse of escapeBytes.
func unescapeBytes(s string) string {
	if !strings.ContainsFunc(s, isEscape) {
		return s
	}

	var raw strings.Builder
	for _, r := range s {
		if isEscape(r) {
			raw.WriteByte(byte(r - escapeBase))
		} else {
			raw.WriteRune(r)
		}
	}
	return raw.String()
}
