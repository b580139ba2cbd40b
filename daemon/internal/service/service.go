// Package service is the daemon's side of systemd: readiness, the status line,
// the watchdog and the journal. Without systemd all of it does nothing, and no timer runs.
package service

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/panics"
)

const (
	idleStatus = "STATUS=Idle"
	// reprieve is how much longer at a time a stopping daemon asks to be left to its job.
	reprieve = 30 * time.Second
)

// notify reports whether a manager listens. One that has gone cannot be told so.
func notify(state string) bool {
	sent, _ := systemd.SdNotify(false, state)
	return sent
}

// Ready says that start-up is over.
func Ready() { notify(systemd.SdNotifyReady + "\n" + idleStatus) }

// Manager keeps the service manager informed about one daemon.
type Manager struct {
	jobs.Deaf
	daemon   *jobs.Runner
	ctx      context.Context
	stop     context.CancelFunc
	changed  chan struct{}
	stopping sync.Once
}

// Supervise starts the watchdog's heartbeat and the status line, if the unit asks for them.
func Supervise(d *jobs.Runner) *Manager {
	m := &Manager{daemon: d, changed: make(chan struct{}, 1)}
	m.ctx, m.stop = context.WithCancel(context.Background())
	if os.Getenv("NOTIFY_SOCKET") != "" {
		d.Observe(m)
		panics.Go(m.keepStatus)
	}
	if limit, _ := systemd.SdWatchdogEnabled(false); limit > 0 {
		// The status takes the locks that every call and job needs, so a deadlock stops the beat.
		m.repeatInBackground(limit/2, func() { notify(systemd.SdNotifyWatchdog + "\n" + m.status()) })
	}
	return m
}

func (m *Manager) repeatInBackground(interval time.Duration, do func()) {
	panics.Go(func() { m.repeat(interval, do) })
}

func (m *Manager) repeat(interval time.Duration, do func()) {
	for {
		select {
		case <-time.After(interval):
			do()
		case <-m.ctx.Done():
			return
		}
	}
}

func (m *Manager) keepStatus() {
	for {
		select {
		case <-m.changed:
			notify(m.status())
		case <-m.ctx.Done():
			return
		}
	}
}

func (m *Manager) status() string {
	var running []string
	for _, job := range m.daemon.Jobs() {
		if status := job.Status(); status.State == dbusapi.JobRunning {
			running = append(running, status.Kind+" "+status.Subject)
		}
	}
	if len(running) == 0 {
		return idleStatus
	}
	return fmt.Sprintf("STATUS=Running: %.200s", strings.Join(running, ", "))
}

// JobNew implements jobs.Observer.
func (m *Manager) JobNew(*jobs.Job) {
	select {
	case m.changed <- struct{}{}:
	default:
	}
}

// JobFinished implements jobs.Observer.
func (m *Manager) JobFinished(job *jobs.Job) { m.JobNew(job) }

// Stopping announces an exit on idle, so that the next call queues a new start. It
// then keeps the stop time-out from killing a job that came in at the last moment.
// It reports whether there is a manager.
func (m *Manager) Stopping() bool {
	extend := fmt.Sprint("EXTEND_TIMEOUT_USEC=", reprieve.Microseconds())
	managed := notify(systemd.SdNotifyStopping + "\n" + extend)
	if managed {
		m.stopping.Do(func() { m.repeatInBackground(reprieve/3, func() { notify(extend) }) })
	}
	return managed
}

// Close announces the end.
func (m *Manager) Close() {
	m.stop()
	notify(systemd.SdNotifyStopping)
}
