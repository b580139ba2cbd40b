package desktop

import (
	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/notify"
)

const (
	jobViewServer    = "org.kde.JobViewServer"
	jobViewInterface = "org.kde.JobViewV3"
	cancellable      = int32(1)
)

// jobViewCodes are KJob's: none, killed, and the first that is free for applications.
var jobViewCodes = map[dbusapi.JobState]uint32{dbusapi.JobSucceeded: 0, dbusapi.JobCancelled: 1, dbusapi.JobFailed: 100}

// jobView is a job in Plasma's notification area.
type jobView struct{ object dbus.BusObject }

func openJobView(conn *dbus.Conn) (view, error) {
	if err := conn.AddMatchSignal(dbus.WithMatchSender(jobViewServer), dbus.WithMatchInterface(jobViewInterface)); err != nil {
		return nil, err
	}
	hints := dbusapi.Dict{
		"application-display-name": dbus.MakeVariant(notify.AppName), "application-icon-name": dbus.MakeVariant(notify.AppID),
		"immediate": dbus.MakeVariant(true), // It has had its wait here.
	}
	var path dbus.ObjectPath
	// On another desktop, with KDE merely installed, activation would start a stray server.
	err := notify.Call(conn.Object(jobViewServer, "/JobViewServer"), "org.kde.JobViewServerV2.requestView", dbus.FlagNoAutoStart, notify.AppID, cancellable, hints).Store(&path)
	return jobView{conn.Object(jobViewServer, path)}, err
}

func (v jobView) update(job dbusapi.JobProperties) error {
	heading, message := title(job), job.Phase
	if job.State != dbusapi.JobRunning {
		message = report(job)
	}
	// Plasma adds its own word for success and failure.
	if caveat := caveatOf(job); caveat != "" {
		heading += ": " + caveat
	}
	return notify.Call(v.object, jobViewInterface+".update", dbus.FlagNoAutoStart, dbusapi.Dict{
		"title": dbus.MakeVariant(heading), "infoMessage": dbus.MakeVariant(notify.Escape(message)),
		"percent": dbus.MakeVariant(percent(job)), "speed": dbus.MakeVariant(job.Rate),
		"totalBytes": dbus.MakeVariant(job.Total), "processedBytes": dbus.MakeVariant(job.Done),
	}).Err
}

func (v jobView) hear(signal *dbus.Signal) bool {
	return signal.Path == v.object.Path() && signal.Name == jobViewInterface+".cancelRequested"
}

func (v jobView) withdraw() {
	notify.Call(v.object, jobViewInterface+".terminate", dbus.FlagNoAutoStart, jobViewCodes[dbusapi.JobCancelled], "", dbusapi.Dict{})
}

func (v jobView) finish(job dbusapi.JobProperties) error {
	if err := v.update(job); err != nil {
		return err
	}
	var message string
	if job.State == dbusapi.JobFailed {
		message = notify.Escape(report(job))
	}
	return notify.Call(v.object, jobViewInterface+".terminate", dbus.FlagNoAutoStart, jobViewCodes[job.State], message, dbusapi.Dict{}).Err
}
