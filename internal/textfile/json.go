package textfile

import (
	"bytes"
	"encoding/json"
	"errors"
)

// LineAt returns the number of the line that an offset is on.
func LineAt(text []byte, offset int) int {
	return 1 + bytes.Count(text[:min(max(offset, 0), len(text))], []byte("\n"))
}

// JSONErrorLine returns the line of an error from json.Unmarshal, or 0 if the error has none.
func JSONErrorLine(text []byte, err error) int {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return LineAt(text, int(syntax.Offset))
	}
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return LineAt(text, int(mistyped.Offset))
	}
	return 0
}
