package dbusapi

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/godbus/dbus/v5"
)

// JobID names a job; its object's path is JobPrefix followed by it.
type JobID string

// Path returns the job's object path.
func (id JobID) Path() dbus.ObjectPath { return dbus.ObjectPath(JobPrefix + string(id)) }

// JobIDOf is the reverse of JobID.Path.
func JobIDOf(path dbus.ObjectPath) JobID { return JobID(strings.TrimPrefix(string(path), JobPrefix)) }

// JobState is where a job is in its life.
type JobState string

// The states of a job.
const (
	JobRunning   JobState = "running"
	JobSucceeded JobState = "succeeded"
	JobFailed    JobState = "failed"
	JobCancelled JobState = "cancelled"
)

// Progress is the content of a Progress signal, in bytes. A Total of 0 is unknown.
type Progress struct {
	Phase       string
	Done, Total uint64
}

// JobProperties are the properties of a job's object.
type JobProperties struct {
	ID      JobID    `json:"Id"`
	Kind    string   `json:"Kind"`
	Subject string   `json:"Subject"`
	State   JobState `json:"State"`
	// Owner is the user id of whoever started it.
	Owner uint32 `json:"Owner"`
	// Started is in microseconds since 1970.
	Started uint64 `json:"Started"`
	Phase   string `json:"Phase"`
	Done    uint64 `json:"Done"`
	Total   uint64 `json:"Total"`
	// Rate is in bytes a second.
	Rate    uint64    `json:"Rate"`
	Error   ErrorName `json:"Error"`
	Message string    `json:"Message"`
	Result  Dict      `json:"Result"`
}

// Ending says how a finished job ended, such as "failed: the disk is full".
func (j JobProperties) Ending() string {
	if j.State == JobCancelled {
		return j.Message // It begins with that word.
	}
	return string(j.State) + ": " + j.Message
}

// Job is a job that this client started, with a result of type R.
type Job[R any] struct {
	ID      JobID
	client  *Client
	signals chan *dbus.Signal
}

// start subscribes before it calls, so that even the quickest job's end is seen.
func start[R any](ctx context.Context, c *Client, member string, args ...any) (*Job[R], error) {
	job := &Job[R]{client: c, signals: make(chan *dbus.Signal, 16)}
	c.conn.Signal(job.signals)
	path, err := call[dbus.ObjectPath](ctx, c, member, args...)
	if err != nil {
		job.Detach()
		return nil, err
	}
	job.ID = JobIDOf(path)
	return job, nil
}

// Detach stops listening for the job, which goes on. It is for a job that is not waited for.
func (j *Job[R]) Detach() { j.client.conn.RemoveSignal(j.signals) }

// Wait returns the job's result. A failed job gives an *Error, and may have a
// result too. If ctx ends first the job goes on, and Wait may be called again.
// onProgress may be nil.
func (j *Job[R]) Wait(ctx context.Context, onProgress func(Progress)) (result R, err error) {
	for {
		var signal *dbus.Signal
		select {
		case signal = <-j.signals:
		case <-ctx.Done():
			return result, ctx.Err()
		}
		if signal == nil || j.client.isFarewell(signal) {
			j.Detach()
			return result, ErrDaemonGone
		}
		// Anyone on a bus can address a signal to us.
		if signal.Sender != j.client.Daemon.UniqueName || len(signal.Body) == 0 || signal.Body[0] != any(j.ID.Path()) {
			continue
		}
		var p Progress
		var failure Error
		var dict Dict
		switch signal.Name {
		case Interface + ".Progress":
			if dbus.Store(signal.Body[1:], &p.Phase, &p.Done, &p.Total) == nil && onProgress != nil {
				onProgress(p)
			}
		case Interface + ".JobFinished":
			j.Detach()
			if err = dbus.Store(signal.Body[1:], &failure.Name, &failure.Message, &dict); err == nil {
				result, err = j.wholeResult(ctx, dict)
			}
			if failure.Name != "" {
				err = &failure
			}
			return result, err
		}
	}
}

// wholeResult decodes a result, and fetches the lists that were too long for the signal.
func (j *Job[R]) wholeResult(ctx context.Context, signalled Dict) (result R, err error) {
	if _, truncated := signalled["truncated"]; truncated {
		return callForFile[R](context.WithoutCancel(ctx), j.client, j.ID.Path(), JobInterface+".ResultJSON")
	}
	err = Unmarshal(signalled, &result, false)
	return result, err
}

// isFarewell recognises the bus's word that the daemon has left it.
func (c *Client) isFarewell(signal *dbus.Signal) bool {
	return signal.Sender == busDriver && signal.Name == busDriver+".NameOwnerChanged" &&
		signal.Body[0] == any(c.Daemon.UniqueName)
}

// Cancel asks a job to stop. Its end is still reported by JobFinished.
func (c *Client) Cancel(ctx context.Context, id JobID) error {
	if !id.Path().IsValid() {
		return InvalidArgument.With("%q is not a job's id; `karapacectl jobs` shows them", id)
	}
	return c.reply(c.invoke(ctx, id.Path(), JobInterface+".Cancel", nil))
}

// Jobs returns the running and lately finished jobs, oldest first.
func (c *Client) Jobs(ctx context.Context) ([]JobProperties, error) {
	objects, err := call[map[dbus.ObjectPath]map[string]Dict](ctx, c,
		"org.freedesktop.DBus.ObjectManager.GetManagedObjects")
	if err != nil {
		return nil, err
	}
	jobs := []JobProperties{}
	for _, interfaces := range objects {
		var job JobProperties
		if err := Unmarshal(interfaces[JobInterface], &job, false); err != nil {
			return nil, err
		}
		jobs = append(jobs, job)
	}
	slices.SortFunc(jobs, func(a, b JobProperties) int { return cmp.Compare(a.Started, b.Started) })
	return jobs, nil
}
