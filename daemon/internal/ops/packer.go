package ops

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"karapace.org/karapace/daemon/internal/packed"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

const (
	// packDelay lets a script go on to its next command before any packing begins.
	packDelay = 5 * time.Second
	// minPackedAtOnce is the size of version below which packing can wait for the timer's GC.
	minPackedAtOnce = 8 << 20
)

// packer packs history in the background, once the jobs that made some are over.
// A new job stops it, so that it never slows one down.
type packer struct {
	Deaf
	daemon *Daemon

	mu sync.Mutex
	// due is set while the environments have changed since the last whole pass.
	due     bool
	running int
	stop    context.CancelFunc
}

// PackInBackground has the daemon pack older versions whenever it has nothing else to do.
func (d *Daemon) PackInBackground() { d.Observe(&packer{daemon: d, stop: func() {}}) }

// EnvironmentsChanged implements Observer.
func (p *packer) EnvironmentsChanged() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.due = true
}

// JobNew implements Observer.
func (p *packer) JobNew(*Job) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.running++
	p.stop()
}

// JobFinished implements Observer.
func (p *packer) JobFinished(*Job) {
	p.mu.Lock()
	defer p.mu.Unlock()

	p.running--
	if p.running > 0 || !p.due {
		return
	}

	// The job still counts as running, so the daemon cannot have stopped waiting yet.
	d := p.daemon
	d.running.Add(1)
	release := d.Hold()
	ctx, stop := context.WithCancel(d.ctx)
	p.stop = stop

	panics.Go(func() {
		defer d.running.Done()
		defer release()
		defer stop()
		p.pass(ctx)
	})
}

func (p *packer) pass(ctx context.Context) {
	err := p.daemon.packWhenQuiet(ctx)

	p.mu.Lock()
	defer p.mu.Unlock()
	if ctx.Err() != nil {
		return // The job that stopped it starts it again.
	}
	p.due = false
	if err != nil {
		slog.Warn("could not pack the older versions", "error", err)
	}
}

func (d *Daemon) packWhenQuiet(ctx context.Context) error {
	if worthIt, err := d.hasLargeHistory(); err != nil || !worthIt {
		return err
	}
	select {
	case <-time.After(packDelay):
	case <-ctx.Done():
		return nil
	}

	limits, err := packed.ReadLimits(d.configDir)
	if err != nil {
		return err
	}
	session, err := d.store.Begin()
	if err != nil {
		return err
	}
	defer session.Close()

	// Nobody asked for this, so its job is on no bus and no desktop.
	YieldToOthers()
	t := &task{ctx: ctx, session: session, job: &Job{Options: dbusapi.JobOptions{Background: true}}}
	t.rememberPackages()

	// The trees go first, since that is quick and the packing may be stopped. Nothing else is old enough to go.
	if _, err := d.store.GC(ctx, store.GCOptions{OlderThan: forever, EvictIdleTrees: true}); err != nil {
		return err
	}

	archive, err := packed.Of(d.store).Lock(ctx)
	if err != nil {
		return err
	}
	defer archive.Unlock()

	done, err := t.packHistory(archive, limits)
	if err != nil {
		return err
	}
	if done.versions > 0 || len(done.notes) > 0 {
		slog.Info("packed "+count(done.versions, "older version"), "freed", size(done.freedBytes), "notes", done.notes)
	}
	return nil
}

// hasLargeHistory reports whether a dropped version takes enough room to keep the daemon up for.
func (d *Daemon) hasLargeHistory() (bool, error) {
	dropped, err := d.store.HistoryOnly()
	if err != nil {
		return false, err
	}
	for _, env := range dropped {
		if d.store.TreeSize(env) >= minPackedAtOnce {
			return true, nil
		}
	}
	return false, nil
}
