// Package desktop shows the jobs that no terminal is showing: as a native job on
// KDE Plasma, and elsewhere as a notification.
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

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/daemon/internal/ops"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store/panics"
)

const (
	appName = "Karapace"
	appIcon = "package-x-generic"
	// refresh is the time between updates, and before the first.
	refresh = 500 * time.Millisecond
	// patience is how long a job that has moved no byte stays unseen. It may find nothing to do.
	patience = 5 * time.Second
	callTime = 5 * time.Second
)

// view is one job on the screen.
type view interface {
	update(dbusapi.JobProperties) error
	// hear takes a signal from the desktop, and reports whether it asks to cancel the job.
	hear(*dbus.Signal) (cancel bool)
	finish(dbusapi.JobProperties) error
}

// Presenter shows a daemon's jobs. The zero value shows none.
type Presenter struct {
	ops.Deaf
	daemon   *ops.Daemon
	settings string
	address  func() string

	mu    sync.Mutex
	shown map[*ops.Job]showing
}

type showing struct{ jobEnded, viewEnded chan struct{} }

// Attach begins to show d's jobs on the session bus that address returns, if any.
func (p *Presenter) Attach(d *ops.Daemon, configDir string, address func() string) {
	p.daemon, p.settings, p.address = d, filepath.Join(configDir, "desktop.toml"), address
	p.shown = map[*ops.Job]showing{}
	d.Observe(p)
}

// JobNew implements ops.Observer.
func (p *Presenter) JobNew(job *ops.Job) {
	if job.Options.Silent {
		return
	}
	s, release := showing{make(chan struct{}), make(chan struct{})}, p.daemon.Hold()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.shown[job] = s
	panics.Go(func() {
		defer release()
		defer close(s.viewEnded)
		if err := panics.Catch(func() error { return p.present(job, s.jobEnded) }); err != nil {
			slog.Debug("the desktop does not show a job", "job", job.Status().ID, "error", err)
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.shown, job)
	})
}

// JobFinished implements ops.Observer.
func (p *Presenter) JobFinished(job *ops.Job) {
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
func due(job *ops.Job, ended <-chan struct{}) bool {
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
			return isNews(job.Status())
		case <-time.After(refresh):
			if job.Status().Done > 0 || time.Since(start) > patience {
				return true
			}
		}
	}
}

func (p *Presenter) present(job *ops.Job, ended <-chan struct{}) error {
	if !due(job, ended) || !p.enabled() {
		return nil
	}
	address := p.address()
	if address == "" {
		return nil
	}
	conn, err := dbus.Connect(address, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	if err != nil {
		return err
	}
	defer conn.Close()
	signals := make(chan *dbus.Signal, 16)
	conn.Signal(signals)
	v, err := open(conn, job.Status())
	if err != nil {
		return err
	}
	ticks := time.NewTicker(refresh)
	defer ticks.Stop()
	for status := job.Status(); status.State == dbusapi.JobRunning; status = job.Status() {
		// A shell that restarts loses the view, and the result is still worth a try.
		if err == nil {
			err = v.update(status)
		}
		for waiting := true; waiting; {
			select {
			case signal, connected := <-signals:
				if !connected {
					return dbus.ErrClosed
				} else if v.hear(signal) {
					job.Cancel()
				}
			case <-ticks.C:
				waiting = false
			case <-ended:
				waiting = false
			}
		}
	}
	if v.finish(job.Status()) == nil {
		return nil
	}
	if v, err = openNotification(conn); err != nil {
		return err
	}
	return v.finish(job.Status())
}

// open prefers Plasma's job view, which would not show a job that is already over.
func open(conn *dbus.Conn, job dbusapi.JobProperties) (view, error) {
	if job.State == dbusapi.JobRunning {
		if v, err := openJobView(conn); err == nil {
			return v, nil
		}
	}
	return openNotification(conn)
}

func call(object dbus.BusObject, member string, flags dbus.Flags, args ...any) *dbus.Call {
	ctx, cancel := context.WithTimeout(context.Background(), callTime)
	defer cancel()
	return object.CallWithContext(ctx, member, flags, args...)
}
