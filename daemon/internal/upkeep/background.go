package upkeep

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/store/priority"
)

const (
	// packDelay lets a script go on to its next command before any packing begins.
	packDelay = 5 * time.Second
	// minPackedAtOnce is the size of version below which packing can wait for the timer's GC.
	minPackedAtOnce = 8 << 20
)

// unpackingKinds are the jobs that can leave a new tree, though no environment has changed.
var unpackingKinds = []string{"unpack", "pull", "verify"}

// packer packs history in the background, once the jobs that made some are over.
// A new job stops it, so that it never slows one down.
type packer struct {
	jobs.Deaf
	*Collector

	mu sync.Mutex
	// due is set while environments or their trees have changed since the last whole pass.
	due     bool
	running int
	stop    context.CancelFunc
}

// PackInBackground has the daemon pack earlier versions whenever it has nothing else to do.
func (c *Collector) PackInBackground() { c.Jobs.Observe(&packer{Collector: c, stop: func() {}}) }

// EnvironmentsChanged implements jobs.Observer.
func (p *packer) EnvironmentsChanged() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.due = true
}

// JobNew implements jobs.Observer.
func (p *packer) JobNew(*jobs.Job) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.running++
	p.stop()
}

// JobFinished implements jobs.Observer.
func (p *packer) JobFinished(job *jobs.Job) {
	p.mu.Lock()
	defer p.mu.Unlock()

	p.running--
	p.due = p.due || slices.Contains(unpackingKinds, job.Status().Kind)
	if p.running > 0 || !p.due {
		return
	}

	done, ok := p.Jobs.Enlist()
	if !ok {
		return
	}
	release := p.Jobs.Hold()
	ctx, stop := context.WithCancel(p.Jobs.Context())
	p.stop = stop

	panics.Go(func() {
		defer done()
		defer release()
		defer stop()
		p.pass(ctx)
	})
}

func (p *packer) pass(ctx context.Context) {
	err := p.packWhenQuiet(ctx)

	p.mu.Lock()
	defer p.mu.Unlock()
	if ctx.Err() != nil {
		return // The job that stopped it starts it again.
	}
	p.due = false
	if err != nil {
		slog.Warn("could not pack the earlier versions", "error", err)
	}
}

func (c *Collector) packWhenQuiet(ctx context.Context) error {
	priority.Lower()
	if err := c.Store.Layout().Settle(ctx); err != nil && ctx.Err() == nil {
		slog.Warn("the store keeps some files twice for now", "error", err)
	}
	if worthIt, err := c.hasLargeHistory(); err != nil || !worthIt {
		return err
	}
	select {
	case <-time.After(packDelay):
	case <-ctx.Done():
		return nil
	}

	limits, err := catalog.ReadLimits(c.ConfigDir)
	if err != nil {
		return err
	}
	session, err := c.Store.Begin()
	if err != nil {
		return err
	}
	defer session.Close()

	t := jobs.Unlisted(ctx, session)
	c.Contents.Remember(t)

	// The trees go first, since that is quick and the packing may be stopped. Nothing else is old enough to go.
	if _, err := c.Store.GC(ctx, store.GCOptions{OlderThan: catalog.Forever, EvictIdleTrees: true}); err != nil {
		return err
	}

	shelf, err := c.Catalog.OpenShelf(ctx)
	if err != nil {
		return err
	}
	defer shelf.Close()

	done, err := shelf.Pack(t, limits)
	if err != nil {
		return err
	}
	if done.Versions > 0 || len(done.Notes) > 0 {
		slog.Info("packed "+reply.Count(done.Versions, "earlier version"), "freed", reply.Size(done.FreedBytes), "notes", done.Notes)
	}
	return nil
}

// hasLargeHistory reports whether a dropped version takes enough room to keep the daemon up for.
func (c *Collector) hasLargeHistory() (bool, error) {
	dropped, err := c.Store.HistoryOnly()
	if err != nil {
		return false, err
	}
	for _, env := range dropped {
		if c.Store.TreeSize(env) >= minPackedAtOnce {
			return true, nil
		}
	}
	return false, nil
}
