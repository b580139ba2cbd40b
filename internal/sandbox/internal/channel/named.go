package channel

import (
	"errors"
	"maps"
	"os"
	"slices"
)

// Name says what a file in a message is for.
type Name string

// Named are a message's files by purpose, so that either side may know some that the other does not.
type Named map[Name]*os.File

// Close closes them all.
func (n Named) Close() { CloseAll(slices.Collect(maps.Values(n))) }

// Take removes a file from the set, for a caller who keeps it. It returns nil if there is none.
func (n Named) Take(name Name) *os.File {
	file := n[name]
	delete(n, name)

	return file
}

type envelope[T any] struct {
	Message T
	Names   []Name
}

// Send writes a message with those of the files that are not nil.
func Send[T any](c Channel, message T, named Named) error {
	sent := envelope[T]{Message: message}
	var files []*os.File
	for name, file := range named {
		if file != nil {
			sent.Names, files = append(sent.Names, name), append(files, file)
		}
	}

	return send(c, sent, files...)
}

// Receive reads what Send wrote. The caller closes the files.
func Receive[T any](c Channel) (T, Named, error) {
	got, files, err := receive[envelope[T]](c)
	if err == nil && len(files) != len(got.Names) {
		CloseAll(files)
		err = errors.New("descriptors were lost between the sandbox's processes; raise the limit on open files")
	}
	if err != nil {
		return got.Message, nil, err
	}

	named := Named{}
	for i, name := range got.Names {
		named[name] = files[i]
	}

	return got.Message, named, nil
}
