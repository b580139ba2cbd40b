package manifest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// document is decoded TOML that knows the line of each key. It keeps the first
// mistake that is found, so that its readers need not stop at each.
type document struct {
	file    string
	lines   map[location]int
	failure error
}

// table is one table of a document. The untyped values go no further than its methods.
type table struct {
	*document
	at     location
	values map[string]any
}

func parseDocument(file string, raw []byte) (table, error) {
	if len(raw) > MaxSize {
		return table{}, store.Errorf(store.ErrInvalid, "%s is over the limit of %d KiB; move long commands into scripts that a step copies", file, MaxSize>>10)
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return table{}, store.Errorf(store.ErrInvalid, "%s: %v", file, err)
	}
	if err := textfile.CheckTOMLKeys(text, maxKeys); err != nil {
		return table{}, store.Errorf(store.ErrInvalid, "%s: %v; put long lists of variables in a file that a step copies", file, err)
	}

	root := table{document: &document{file: file}}
	if err := toml.Unmarshal(text, &root.values); err != nil {
		line := 0
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ = syntax.Position()
		}
		return table{}, mistake(file, line, "%s; %s", strings.TrimPrefix(err.Error(), "toml: "), syntaxAdvice(string(text), line))
	}

	root.lines = locate(text)
	return root, nil
}

func mistake(file string, line int, format string, args ...any) error {
	if line > 0 {
		file += fmt.Sprint(" line ", line)
	}
	return store.Errorf(store.ErrInvalid, "%s: %s", file, fmt.Sprintf(format, args...))
}

// syntaxAdvice knows the slips that are hard to see.
func syntaxAdvice(text string, number int) string {
	lines := strings.Split(text, "\n")
	if number < 1 || number > len(lines) {
		return "correct it"
	}

	switch line := lines[number-1]; {
	case strings.ContainsAny(line, "“”‘’„«»"):
		return `it has typographic quotes, so type " in their place`
	case strings.ContainsAny(line, "\u00a0\u200b\u202f\u3000\ufeff"):
		return "it has a no-break or invisible space, so type the line again"
	case strings.HasPrefix(line, "<<<<<<<"):
		return "finish the merge first"
	case strings.Contains(line, `\`):
		return `correct that line; a backslash stays as it is only between 'single quotes'`
	}
	return "correct that line"
}

// line falls back on the table that a missing key would be in.
func (t table) line(key string) int {
	if line, found := t.lines[t.at.child(key)]; found {
		return line
	}
	return t.lines[t.at]
}

func (t table) fail(key, format string, args ...any) {
	if t.failure == nil {
		t.failure = mistake(t.file, t.line(key), format, args...)
	}
}

// keys lists the table's keys in the order of the file.
func (t table) keys() []string {
	names := slices.Sorted(maps.Keys(t.values))
	slices.SortStableFunc(names, func(a, b string) int { return t.line(a) - t.line(b) })
	return names
}

func (t table) has(key string) bool {
	_, found := t.values[key]
	return found
}

// allow reports the first key that is not a valid one.
func (t table) allow(valid keys) {
	for _, key := range t.keys() {
		if !slices.Contains(valid.names, key) {
			t.fail(key, "unknown key %.80q%s; %s", key, valid.under(), valid.advice(key))
			return
		}
	}
}

// typed returns a key's value, or false if it is missing or of another type.
func typed[T any](t table, key, expected string) (T, bool) {
	value, ok := t.values[key].(T)
	if !ok && t.has(key) {
		t.fail(key, "%.80s must be %s", key, expected)
	}
	return value, ok
}

func (t table) table(key string) table {
	values, _ := typed[map[string]any](t, key, "a table; write ["+key+"] on a line of its own, and its keys below")
	return table{t.document, t.at.child(key), values}
}

func (t table) tables(key string) []table {
	expected := "a list of tables; begin each with [[" + key + "]]"
	items, _ := typed[[]any](t, key, expected)

	var tables []table
	for i, item := range items {
		values, ok := item.(map[string]any)
		if !ok {
			t.fail(key, "%s must be %s", key, expected)
		}
		tables = append(tables, table{t.document, t.at.child(key).child(strconv.Itoa(i)), values})
	}
	return tables
}

func (t table) text(key string) string {
	text, _ := typed[string](t, key, "text in quotes")
	if strings.Contains(text, "\x00") {
		t.fail(key, "%.80s has a NUL character in it; remove that", key)
	}
	return text
}

func (t table) flag(key string, byDefault bool) bool {
	if value, ok := typed[bool](t, key, "true or false, without quotes"); ok {
		return value
	}
	return byDefault
}

func (t table) number(key string) *uint64 {
	value, ok := typed[int64](t, key, "a whole number, without quotes")
	if value < 0 {
		t.fail(key, "%s must not be negative", key)
	}
	if !ok {
		return nil
	}
	return new(uint64(value))
}

func (t table) list(key string) []string {
	const expected = `a list of texts, such as ["a", "b"]`
	items, _ := typed[[]any](t, key, expected)

	var texts []string
	for _, item := range items {
		text, ok := item.(string)
		if !ok || strings.Contains(text, "\x00") {
			t.fail(key, "%s must be %s", key, expected)
		}
		texts = append(texts, text)
	}
	return texts
}

// textOrList reads a list, which may be written as its only item.
func (t table) textOrList(key string) []string {
	if _, single := t.values[key].(string); single {
		return []string{t.text(key)}
	}
	return t.list(key)
}
