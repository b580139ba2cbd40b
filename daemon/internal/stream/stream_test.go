package stream

import (
	"context"
	"errors"
	"io"
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func TestAFailedWriteEmptiesOnlyAFileThatWasEmpty(t *testing.T) {
	failure := errors.New("damaged")
	for before, want := range map[string]string{"": "", "earlier ": "earlier part"} {
		path := rig.WriteTree(t, "out", before) + "/out"
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		rig.Check(t, err)
		defer file.Close()

		rig.Equal(t, Write(t.Context(), file, func(w io.Writer) error {
			_, err := io.WriteString(w, "part")
			rig.Check(t, err)
			return failure
		}), failure)
		rig.Eventually(t, "the content "+want, func() bool {
			after, err := os.ReadFile(path)
			return err == nil && string(after) == want
		})
	}
}

func TestACancelEndsTheWaitForAPipe(t *testing.T) {
	pipe := func() (reader, writer *os.File) {
		reader, writer, err := os.Pipe()
		rig.Check(t, err)
		t.Cleanup(func() { rig.Check(t, errors.Join(reader.Close(), writer.Close())) })
		return reader, writer
	}
	silent, _ := pipe()
	_, unread := pipe()

	ctx, cancel := context.WithCancel(t.Context())
	reader := Reader(ctx, silent)
	err := Write(ctx, unread, func(w io.Writer) error {
		cancel()
		_, err := w.Write(make([]byte, 8*BufferSize)) // It is more than a pipe holds.
		return err
	})
	rig.Equal(t, err, context.Canceled)

	_, err = io.ReadAll(reader)
	rig.Equal(t, err, context.Canceled)
}
