package web

import (
	"html/template"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"karapace.org/karapace/internal/printable"
)

// formatters are the functions that templates may call.
var formatters = template.FuncMap{
	"size":   formatSize,
	"number": func(n int) string { return humanize.Comma(int64(n)) },
	"count": func(n int, noun string) string {
		return humanize.Comma(int64(n)) + " " + english.PluralWord(n, noun, "")
	},
	"ago":      formatAge,
	"exact":    func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
	"short":    shortDigest,
	"sentence": sentence,
	"kind":     kindOf,
	"link":     linkTo,
	// text shows what would otherwise be invisible, or turn the text round it backwards.
	"text": printable.String,
}

// formatSize uses the units that karapacectl prints. It takes 0 for a size that is not known.
func formatSize(bytes int64) string {
	if bytes <= 0 {
		return "–"
	}
	return humanize.Bytes(uint64(bytes))
}

func formatAge(t time.Time) string {
	const month = 30 * 24 * time.Hour

	switch age := time.Since(t).Abs(); {
	case age < time.Minute:
		return "just now"
	case age < month:
		return humanize.Time(t)
	}
	return t.UTC().Format("2 Jan 2006")
}

// shortDigest returns the first digits of an id or a digest, as the clients show them.
func shortDigest(digest string) string {
	digits := digest[strings.LastIndexByte(digest, ':')+1:]
	return digits[:min(len(digits), 12)]
}

// sentence makes one of an error message.
func sentence(message string) string {
	first, size := utf8.DecodeRuneInString(message)
	if size == 0 {
		return ""
	}
	return string(unicode.ToUpper(first)) + message[size:] + "."
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9@_][A-Za-z0-9@_.:/+-]*$`)

// shellWord quotes text for a command that a visitor will paste. An environment's name can be any text.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}

	// Inside double quotes a backslash and a single quote mean the same to fish as to sh.
	escape := strings.NewReplacer(`'`, `'"'"'`, `\`, `'"\\"'`)
	return "'" + escape.Replace(printable.String(text)) + "'"
}
