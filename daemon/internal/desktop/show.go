package desktop

import (
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/notify"
)

// view is one job on the screen.
type view interface {
	update(dbusapi.JobProperties) error
	// hear takes a signal from the desktop, and reports whether it asks to cancel the job.
	hear(*dbus.Signal) (cancel bool)
	// withdraw takes a job that still runs off the screen.
	withdraw()
	finish(dbusapi.JobProperties) error
}

// display keeps one job on the screen, in the best way that the desktop has at each moment.
type display struct {
	conn  *dbus.Conn
	job   *jobs.Job
	marks marks
	// view is nil while an applet shows the job, or nothing can.
	view view
	// server is the bus name behind view, or "".
	server string
}

// show returns once the job has ended and its result has been sent.
func show(conn *dbus.Conn, marks marks, job *jobs.Job, ended <-chan struct{}) error {
	signals := make(chan *dbus.Signal, 16)
	conn.Signal(signals)
	if err := notify.WatchOwners(conn, dbusapi.PresenterName, jobViewServer, notify.BusName); err != nil {
		return err
	}
	d := &display{conn: conn, job: job, marks: marks}
	if job.Status().State == dbusapi.JobRunning {
		d.choose()
	}

	ticks := time.NewTicker(refresh)
	defer ticks.Stop()
	for job.Status().State == dbusapi.JobRunning {
		select {
		case signal, connected := <-signals:
			if !connected {
				return dbus.ErrClosed
			}
			d.hear(signal)
		case <-ticks.C:
			d.update()
		case <-ended:
		}
	}
	return d.finish()
}

// choose gives way to an applet, prefers Plasma's job view, and otherwise uses a notification.
func (d *display) choose() {
	var hasApplet bool
	_ = notify.Call(d.conn.BusObject(), "org.freedesktop.DBus.NameHasOwner", 0, dbusapi.PresenterName).Store(&hasApplet)
	if hasApplet {
		d.replace(nil, "")
		return
	}
	if d.server == jobViewServer {
		return
	}
	if plasma, err := openJobView(d.conn); err == nil {
		d.replace(plasma, jobViewServer)
		return
	}
	if d.server == notify.BusName {
		return
	}
	if popup, err := openNotification(d.conn, d.marks, d.job.Options.Background); err == nil {
		d.replace(popup, notify.BusName)
	}
}

func (d *display) replace(next view, server string) {
	if d.view != nil {
		d.view.withdraw()
	}
	d.view, d.server = next, server
	d.update()
}

func (d *display) update() {
	status := d.job.Status()
	if d.view != nil && status.State == dbusapi.JobRunning && d.view.update(status) != nil {
		// A server that hangs is not asked again until it restarts.
		d.view, d.server = nil, ""
	}
}

func (d *display) hear(signal *dbus.Signal) {
	name, owner := notify.OwnerChange(signal)
	switch {
	case name == "":
		if d.view != nil && d.view.hear(signal) {
			d.job.Cancel()
		}
	case name == d.server && owner == "":
		// The view went with its shell. Asking for another now would activate some stray server.
		d.view, d.server = nil, ""
	case owner != "" || name == dbusapi.PresenterName:
		d.choose()
	}
}

func (d *display) finish() error {
	if d.view != nil && d.view.finish(d.job.Status()) == nil {
		return nil
	}
	// Plasma's job view would not show a job that is already over.
	popup, err := openNotification(d.conn, d.marks, d.job.Options.Background)
	if err != nil {
		return err
	}
	return popup.finish(d.job.Status())
}
