// Package panics keeps a bug in one job or request from ending the whole program.
//
// Go recovers a panic only on the goroutine that raised it. So every goroutine
// that the daemon or the hub starts runs its work through this package. That also
// makes it the place where a background job's workers get its low priority.
package panics

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"

	"golang.org/x/sync/errgroup"

	"karapace.org/karapace/store/priority"
)

// Catch runs work. If that panics, Catch logs the stack and returns an error.
func Catch(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			slog.Error("recovered from a panic", "cause", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("internal error: %v; please report it with the log", cause)
		}
	}()
	return work()
}

// Go runs work on a new goroutine, and logs a panic. It is for work whose result
// nobody waits for; where somebody does, hand them the error from Catch or use a Group.
func Go(work func()) {
	inheritPriority := priority.Pass()
	go func() {
		inheritPriority()
		_ = Catch(func() error {
			work()
			return nil
		})
	}()
}

// Group is an errgroup.Group in which a panic is that worker's error. The zero value works.
type Group struct {
	workers errgroup.Group
	cancel  context.CancelCauseFunc
	once    sync.Once
	first   error
}

// WithContext returns a group, and a context that ends with the first error or with Wait.
func WithContext(ctx context.Context) (*Group, context.Context) {
	ctx, cancel := context.WithCancelCause(ctx)
	return &Group{cancel: cancel}, ctx
}

// SetLimit makes Go wait while n workers are running.
func (g *Group) SetLimit(n int) { g.workers.SetLimit(n) }

// Go starts a worker.
func (g *Group) Go(work func() error) {
	inheritPriority := priority.Pass()
	g.workers.Go(func() error {
		inheritPriority()
		err := Catch(work)
		if err != nil {
			g.fail(err)
		}
		return err
	})
}

// fail records the error before it cancels, so that no worker's "cancelled" can come first.
func (g *Group) fail(err error) {
	g.once.Do(func() {
		g.first = err
		if g.cancel != nil {
			g.cancel(err)
		}
	})
}

// Wait waits for all workers and returns the first error.
func (g *Group) Wait() error {
	_ = g.workers.Wait()
	if g.cancel != nil {
		g.cancel(g.first)
	}
	return g.first
}
