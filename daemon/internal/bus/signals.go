package bus

import (
	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
)

// signals turns what the daemon does into D-Bus signals, on every link.
type signals struct{ *Server }

func (s signals) emit(droppable bool, path dbus.ObjectPath, member string, body ...any) {
	for _, l := range s.currentLinks() {
		l.emit(outgoing{path: path, member: member, body: body}, droppable)
	}
}

func (s signals) changed(droppable bool, job *jobs.Job, names ...string) {
	all, changed := jobProperties(job), dbusapi.Dict{}
	for _, name := range names {
		changed[name] = all[name]
	}
	s.emit(droppable, job.Status().ID.Path(), propertiesInterface+".PropertiesChanged", dbusapi.JobInterface, changed,
		[]string{})
}

func (s signals) JobNew(job *jobs.Job) {
	status := job.Status()
	s.emit(false, dbusapi.Path, managerInterface+".InterfacesAdded", status.ID.Path(),
		map[string]dbusapi.Dict{dbusapi.JobInterface: jobProperties(job)})
	s.emit(false, dbusapi.Path, dbusapi.Interface+".JobNew", status.ID.Path(), status.Kind, status.Subject)
}

func (s signals) JobProgress(job *jobs.Job) {
	status := job.Status()
	s.changed(true, job, "Phase", "Done", "Total", "Rate")
	s.emit(true, dbusapi.Path, dbusapi.Interface+".Progress", status.ID.Path(), status.Phase, status.Done, status.Total)
}

func (s signals) JobFinished(job *jobs.Job) {
	status := job.Status()
	s.changed(false, job, "State", "Rate", "Error", "Message", "Result")
	s.emit(false, dbusapi.Path, dbusapi.Interface+".JobFinished", status.ID.Path(), string(status.Error),
		status.Message, fitted(status.Result, maxResult))
}

func (s signals) JobForgotten(job *jobs.Job) {
	s.emit(false, dbusapi.Path, managerInterface+".InterfacesRemoved", job.Status().ID.Path(),
		[]string{dbusapi.JobInterface})
}

func (s signals) EnvironmentsChanged() {
	s.emit(false, dbusapi.Path, dbusapi.Interface+".EnvironmentsChanged")
}

func (s signals) remotesChanged() {
	s.emit(false, dbusapi.Path, dbusapi.Interface+".RemotesChanged")
}
