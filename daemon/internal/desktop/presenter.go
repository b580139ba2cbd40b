// Package desktop shows the jobs that no terminal is showing: as a native job on
// KDE Plasma, and elsewhere as a notification. It also keeps the machine awake during a transfer.
//
// The desktop can never hold a job up or fail it. Each job is shown from a
// goroutine and a connection of its own, and every call to the desktop has a time limit.
package desktop

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store/panics"
)

const (
	// refresh is the time between updates, and before the first.
	refresh = 500 * time.Millisecond
	// patience is how long a job that has moved no byte stays unseen. It may find nothing to do.
	patience = 5 * time.Second
)

// Presenter shows a daemon's jobs. The zero value shows none.
type Presenter struct {
	jobs.Deaf
	// Quiet shows no job, and only keeps the machine awake for them.
	Quiet bool

	daemon   *jobs.Runner
	settings string
	address  func() string
	marks    marks
	// leftovers are the marks that the daemon before has left.
	leftovers []string

	mu    sync.Mutex
	shown map[*jobs.Job]showing
}

type showing struct{ jobEnded, viewEnded chan struct{} }

// Attach begins to show d's jobs on the session bus that address returns, if any.
func (p *Presenter) Attach(d *jobs.Runner, configDir string, address func() string) {
	p.daemon, p.settings, p.address = d, filepath.Join(configDir, "desktop.toml"), address
	p.marks = marks(filepath.Join(d.StoreRoot(), "notifications"))
	p.leftovers = p.marks.take()
	p.shown = map[*jobs.Job]showing{}
	d.Observe(p)
}

// JobNew implements jobs.Observer.
func (p *Presenter) JobNew(job *jobs.Job) {
	s, release := showing{make(chan struct{}), make(chan struct{})}, p.daemon.Hold()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.shown[job] = s
	if keepsAwake(job) {
		panics.Go(func() { p.keepAwake(job, s.jobEnded) })
	}
	panics.Go(func() {
		defer release()
		defer close(s.viewEnded)
		if err := panics.Catch(func() error { return p.present(job, s.jobEnded) }); err != nil {
			slog.Debug("the desktop does not show a job", "job", job.Status().ID, "error", err)
		}
		<-s.jobEnded
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.shown, job)
	})
}

// JobFinished implements jobs.Observer.
func (p *Presenter) JobFinished(job *jobs.Job) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s, found := p.shown[job]; found {
		close(s.jobEnded)
	}
}

// Wait lets the results of jobs that have ended reach the desktop.
func (p *Presenter) Wait(ctx context.Context) {
	p.mu.Lock()
	var views []chan struct{}
	for _, s := range p.shown {
		views = append(views, s.viewEnded)
	}
	p.mu.Unlock()
	for _, ended := range views {
		select {
		case <-ended:
		case <-ctx.Done():
		}
	}
}

// enabled reads the settings afresh, so that a change needs no restart.
func (p *Presenter) enabled() bool {
	settings := struct {
		Notify bool `toml:"notify"`
	}{true}
	if err := textfile.ReadTOML(p.settings, &settings); err != nil && !errors.Is(err, fs.ErrNotExist) {
		slog.Warn("the desktop settings are not valid; the file should read: notify = false", "error", err)
	}
	return settings.Notify
}

// due waits until a job is worth showing, and reports whether that came to be.
// A retry is not, until it gets somewhere.
func due(job *jobs.Job, ended <-chan struct{}, isRetry bool) bool {
	if job.Options.Attended {
		select {
		case <-job.Caller.Gone():
		case <-ended:
		}
		if job.Status().State != dbusapi.JobRunning {
			return false
		}
	}
	for start := time.Now(); ; {
		select {
		case <-ended:
			status := job.Status()
			return isNews(status) && (!isRetry || status.State != dbusapi.JobFailed)
		case <-time.After(refresh):
			if job.Status().Done > 0 || !isRetry && time.Since(start) > patience {
				return true
			}
		}
	}
}

func (p *Presenter) present(job *jobs.Job, ended <-chan struct{}) error {
	if job.Options.Silent || p.Quiet || !due(job, ended, p.failedBefore(job)) || !p.enabled() {
		return nil
	}
	conn := connect(p.address())
	if conn == nil {
		return nil
	}
	defer conn.Close()
	return show(conn, p.marks, job, ended)
}

// failedBefore reports a timer's retry, whose last failure the user has been told of.
func (p *Presenter) failedBefore(job *jobs.Job) bool {
	if !job.Options.Background {
		return false
	}
	var all []dbusapi.JobProperties
	for _, other := range p.daemon.Jobs() {
		all = append(all, other.Status())
	}
	return failedBefore(job.Status(), all)
}
