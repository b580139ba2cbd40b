package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// maxSettings is the limit on the different keys in a configuration file.
const maxSettings = 10_000

// ReadTOML decodes a configuration file into a T. A syntax error or an unknown
// key is reported with its line.
func ReadTOML[T any](path string, into *T) error {
	text, err := Read(path)
	if err != nil {
		return err
	}
	if err := CheckTOMLKeys(text, maxSettings); err != nil {
		return fmt.Errorf("%s: %w; check that it is the right file", path, err)
	}

	err = toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(into)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		first := unknown.Errors[0]
		line, _ := first.Position()
		return fmt.Errorf("%s line %d: unknown key %q; correct or remove it",
			path, line, strings.Join(first.Key(), "."))
	}
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		return fmt.Errorf("%s line %d: %w; correct that line", path, line, syntax)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
