// Package regularly repeats a serving hub's background work.
package regularly

import (
	"context"
	"log/slog"
	"time"

	"karapace.org/karapace/store/panics"
)

// Task is work that is done again and again.
type Task struct {
	// Failure is the log's message for a run that fails.
	Failure string
	// First is the wait before the first run, and Every that after each. With Every of 0 there is no run.
	First, Every time.Duration
	Work         func(context.Context) error
}

// Start runs each task on its own goroutine, where a failure or a panic does not
// end the later runs. stop cancels them and waits.
func Start(ctx context.Context, log *slog.Logger, tasks ...Task) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)

	var running panics.Group
	for _, task := range tasks {
		running.Go(func() error { return task.repeat(ctx, log) })
	}

	return func() {
		cancel()
		_ = running.Wait() // Each has logged its own failures.
	}
}

func (t Task) repeat(ctx context.Context, log *slog.Logger) error {
	for wait := t.First; t.Every > 0; wait = t.Every {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(wait):
		}

		if err := panics.Catch(func() error { return t.Work(ctx) }); err != nil && ctx.Err() == nil {
			log.Error(t.Failure, "error", err)
		}
	}
	return nil
}
