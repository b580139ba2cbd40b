// Package printable makes text from users, files and servers safe to show.
package printable

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// String escapes control characters and bytes that are not UTF-8, so that the
// text stays on one line and cannot steer a terminal.
func String(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) {
		return s
	}
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(s[:size])
		} else {
			quoted := strconv.Quote(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return out.String()
}

// Error is String for an error, whose parts errors.Join may have put on several lines.
func Error(err error) string { return String(strings.ReplaceAll(err.Error(), "\n", "; ")) }
