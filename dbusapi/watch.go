package dbusapi

import (
	"context"

	"github.com/godbus/dbus/v5"
)

// EventKind is what has happened.
type EventKind string

// The events, one for each signal of the main interface.
const (
	EventNew      EventKind = "new"
	EventProgress EventKind = "progress"
	EventFinished EventKind = "finished"
	// EventEnvironmentsChanged is about no job.
	EventEnvironmentsChanged EventKind = "environments_changed"
)

// Event is one step of one job. Job has what the signals have told so far, which
// leaves out Owner, Started and Rate.
type Event struct {
	Kind EventKind
	Job  JobProperties
}

// Watch calls on for every event until ctx ends or the daemon does. Jobs that
// are running already come first, as new ones.
func (c *Client) Watch(ctx context.Context, on func(Event)) error {
	signals := make(chan *dbus.Signal, 16)
	c.conn.Signal(signals)
	defer c.conn.RemoveSignal(signals)
	jobs, err := c.Jobs(ctx)
	if err != nil {
		return err
	}
	running := map[JobID]JobProperties{}
	for _, job := range jobs {
		if job.State == JobRunning {
			job.Owner, job.Started, job.Rate = 0, 0, 0
			running[job.ID] = job
			on(Event{EventNew, job})
		}
	}
	for {
		select {
		case signal := <-signals:
			if signal == nil || c.isFarewell(signal) {
				return ErrDaemonGone
			}
			if signal.Sender != c.Daemon.UniqueName {
				continue
			}
			if event, ok := decodeEvent(signal, running); ok {
				on(event)
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// decodeEvent keeps running up to date. It drops signals that the first listing has overtaken.
func decodeEvent(signal *dbus.Signal, running map[JobID]JobProperties) (event Event, ok bool) {
	if len(signal.Body) == 0 {
		return Event{Kind: EventEnvironmentsChanged}, signal.Name == Interface+".EnvironmentsChanged"
	}
	path, _ := signal.Body[0].(dbus.ObjectPath)
	job, known := running[JobIDOf(path)]
	switch rest := signal.Body[1:]; {
	case signal.Name == Interface+".JobNew" && !known:
		job = JobProperties{ID: JobIDOf(path), State: JobRunning}
		event.Kind, ok = EventNew, dbus.Store(rest, &job.Kind, &job.Subject) == nil
	case signal.Name == Interface+".Progress" && known:
		before := job
		ok = dbus.Store(rest, &job.Phase, &job.Done, &job.Total) == nil
		event.Kind, ok = EventProgress, ok && (job.Phase != before.Phase || job.Done >= before.Done)
	case signal.Name == Interface+".JobFinished" && known:
		event.Kind, ok = EventFinished, dbus.Store(rest, &job.Error, &job.Message, &job.Result) == nil
		switch job.Error {
		case "":
			job.State = JobSucceeded
		case Cancelled:
			job.State = JobCancelled
		default:
			job.State = JobFailed
		}
	}
	event.Job = job
	if event.Kind == EventFinished {
		delete(running, job.ID)
	} else if ok {
		running[job.ID] = job
	}
	return event, ok
}
