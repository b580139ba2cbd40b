package store

import (
	"bytes"
	"encoding/json"
)

// MaxRecordSize is the limit on a layer, metadata or manifest document.
const MaxRecordSize = 16 << 20

// marshal writes JSON as the original does: no final newline, and no escapes
// beyond those that JSON demands. Keys and checksums depend on these bytes.
func marshal[T any](value T, indent string) []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		panic(err) // Our records hold only strings, numbers and lists.
	}
	data := bytes.TrimSuffix(out.Bytes(), []byte("\n"))
	if !bytes.Contains(data, []byte(`\u202`)) {
		return data
	}
	return unescapeSeparators(data)
}

func marshalPretty[T any](value T) []byte { return marshal(value, "  ") }

// unescapeSeparators undoes encoding/json's escapes of U+2028 and U+2029.
func unescapeSeparators(data []byte) []byte {
	var out []byte
	for len(data) > 0 {
		switch {
		case bytes.HasPrefix(data, []byte(`\u2028`)):
			out, data = append(out, "\u2028"...), data[6:]
		case bytes.HasPrefix(data, []byte(`\u2029`)):
			out, data = append(out, "\u2029"...), data[6:]
		case data[0] == '\\':
			out, data = append(out, data[:2]...), data[2:]
		default:
			out, data = append(out, data[0]), data[1:]
		}
	}
	return out
}

// nullIfZero maps our "none" to JSON's null.
func nullIfZero[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

// listOf keeps a nil slice from being written as null, which the original rejects.
func listOf[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}
