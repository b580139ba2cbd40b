package ops

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Job is one long operation.
type Job struct {
	Caller  Caller
	Options dbusapi.JobOptions

	cancel context.CancelFunc
	moved  chan struct{}

	mu     sync.Mutex
	status dbusapi.JobProperties
	latest dbusapi.Progress // may be ahead of status, which changes only with a report
	since  time.Time        // of the last report
	expiry *time.Timer
}

// Status returns the job as last reported.
func (j *Job) Status() dbusapi.JobProperties {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.status
}

// Cancel asks the job to stop.
func (j *Job) Cancel() { j.cancel() }

// task is what a job's code works with.
type task struct {
	ctx     context.Context
	session *store.Session
	job     *Job
}

// jobSpec describes a job to start.
type jobSpec struct {
	kind, subject string
	caller        Caller
	options       dbusapi.JobOptions
	// session, which may be nil, holds what the operation has already looked up. The job closes it.
	session *store.Session
}

// startJob runs work in the background. R is a result type of dbusapi, with an Outcome.
func startJob[R any](d *Daemon, spec jobSpec, work func(*task) (R, error)) (*Job, error) {
	session, err := spec.session, error(nil)
	if session == nil {
		if session, err = d.store.Begin(); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithCancel(d.ctx)
	job := &Job{Caller: spec.caller, Options: spec.options, cancel: cancel, moved: make(chan struct{}, 1), since: time.Now()}
	job.status = dbusapi.JobProperties{
		Kind: spec.kind, Subject: printable.String(spec.subject), State: dbusapi.JobRunning,
		Owner: spec.caller.UID, Started: uint64(time.Now().UnixMicro()), Result: dbusapi.Dict{},
	}
	if err := d.admit(job); err != nil {
		cancel()
		session.Close()
		return nil, err
	}
	release := d.Hold()
	d.tell(func(o Observer) { o.JobNew(job) })
	go func() {
		defer d.running.Done()
		defer release()
		reported := make(chan struct{})
		go func() { defer close(reported); d.reportProgress(ctx, job) }()
		if spec.options.Background {
			YieldToOthers()
		}
		result, err := guarded(func() (R, error) { return work(&task{ctx, session, job}) })
		if err != nil && ctx.Err() != nil {
			err = d.cancellation()
		}
		cancel()
		session.Close()
		<-reported
		d.finish(job, dbusapi.Marshal(result).(dbusapi.Dict), err)
	}()
	return job, nil
}

// guarded keeps a bug in one job from ending the others.
func guarded[R any](work func() (R, error)) (result R, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			slog.Error("a job panicked", "cause", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("internal error: %v; please report it with the daemon's log", cause)
		}
	}()
	return work()
}

func (d *Daemon) cancellation() error {
	if d.ctx.Err() != nil {
		return dbusapi.Cancelled.With("cancelled, because karapaced is stopping")
	}
	return dbusapi.Cancelled.With("cancelled")
}

func (d *Daemon) admit(job *Job) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ctx.Err() != nil {
		return dbusapi.Busy.With("karapaced is stopping; try again")
	}
	// Random, so that an id from an earlier daemon never names another job.
	var id [4]byte
	_, _ = rand.Read(id[:]) // It cannot fail.
	job.status.ID = dbusapi.JobID(fmt.Sprintf("%x", id))
	d.jobs = append(d.jobs, job)
	d.running.Add(1)
	return nil
}

func (d *Daemon) finish(job *Job, result dbusapi.Dict, err error) {
	summary, _ := result["summary"].Value().(string)
	job.mu.Lock()
	status := &job.status
	status.State, status.Message, status.Rate = dbusapi.JobSucceeded, summary, 0
	if err == nil || summary != "" {
		status.Result = result
	}
	if err != nil {
		failure := Classify(err)
		if status.State, status.Error, status.Message = dbusapi.JobFailed, failure.Name, failure.Message; failure.Name == dbusapi.Cancelled {
			status.State = dbusapi.JobCancelled
		}
	}
	level := slog.LevelInfo
	if status.State == dbusapi.JobFailed {
		level = slog.LevelError
	}
	slog.Log(context.Background(), level, status.Kind+" "+string(status.State)+": "+status.Message,
		"job", status.ID, "kind", status.Kind, "subject", status.Subject, "uid", status.Owner, "error", string(status.Error))
	job.mu.Unlock()
	d.tell(func(o Observer) { o.JobFinished(job) })

	job.mu.Lock()
	job.expiry = time.AfterFunc(keptFor, func() { d.forget(job) })
	job.mu.Unlock()
	d.trim(job)
}

// envJob starts a job on one environment, which stays pinned. check, which may be nil, can refuse it at once.
func envJob[R any](d *Daemon, spec jobSpec, query string, check func(store.Metadata) error, work func(*task, store.Metadata) (R, error)) (*Job, error) {
	session, env, err := d.pinned(query)
	if err != nil {
		return nil, err
	}
	if check != nil {
		if err := check(env); err != nil {
			session.Close()
			return nil, err
		}
	}
	spec.subject, spec.session = env.Label(), session
	return startJob(d, spec, func(t *task) (R, error) { return work(t, env) })
}
