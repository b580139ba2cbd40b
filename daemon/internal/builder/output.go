package builder

import (
	"context"
	"io"
	"os"

	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/store/panics"
)

// buildOutput passes on what a build prints. A reader that has left loses the
// rest, and one that has stalled holds the build up only until it is cancelled.
type buildOutput struct {
	ctx  context.Context
	pipe *io.PipeWriter
	// ended closes once the caller's file has been closed.
	ended chan struct{}
}

func newBuildOutput(ctx context.Context, file *os.File) buildOutput {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { _ = reader.Close() })

	output := buildOutput{ctx: ctx, pipe: writer, ended: make(chan struct{})}
	panics.Go(func() {
		defer close(output.ended)
		defer file.Close()
		_ = reader.CloseWithError(stream.Copy(file, reader))
	})
	return output
}

func (o buildOutput) Write(p []byte) (int, error) {
	_, _ = o.pipe.Write(p) // A job outlives the client that started it.
	return len(p), nil
}

// close waits until the reader has been given everything.
func (o buildOutput) close() {
	_ = o.pipe.Close()
	select {
	case <-o.ended:
	case <-o.ctx.Done():
	}
}
