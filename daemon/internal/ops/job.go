package ops

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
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
	session := spec.session
	if session == nil {
		var err error
		session, err = d.store.Begin()
		if err != nil {
			return nil, err
		}
	}

	ctx, cancel := context.WithCancel(d.ctx)
	job := &Job{
		Caller:  spec.caller,
		Options: spec.options,
		cancel:  cancel,
		moved:   make(chan struct{}, 1),
		since:   time.Now(),
	}
	job.status = dbusapi.JobProperties{
		Kind: spec.kind, Subject: shortened(printable.String(spec.subject)), State: dbusapi.JobRunning,
		Owner: spec.caller.UID, Started: uint64(time.Now().UnixMicro()), Result: dbusapi.Dict{},
	}
	if err := d.admit(job); err != nil {
		cancel()
		session.Close()
		return nil, err
	}

	release := d.Hold()
	d.tell(func(o Observer) { o.JobNew(job) })
	panics.Go(func() {
		defer d.running.Done()
		defer release()
		result, err := d.run(&task{ctx, session, job}, func(t *task) (dbusapi.Dict, error) {
			result, err := work(t)
			return dbusapi.Marshal(result).(dbusapi.Dict), err
		})
		d.finish(job, result, err)
	})
	return job, nil
}

// run does a job's work, and returns once its last progress has been reported.
func (d *Daemon) run(t *task, work func(*task) (dbusapi.Dict, error)) (dbusapi.Dict, error) {
	var reporter panics.Group
	reporter.Go(func() error {
		d.reportProgress(t.ctx, t.job)
		return nil
	})
	if t.job.Options.Background {
		YieldToOthers()
	}

	result, err := guarded(func() (dbusapi.Dict, error) {
		defer t.session.Close()
		return work(t)
	})
	if err != nil && t.ctx.Err() != nil {
		err = d.cancellation()
	}

	t.job.cancel()
	_ = reporter.Wait() // A panic there is in the log, and does not undo the work.
	return result, err
}

// guarded is panics.Catch for work with a result.
func guarded[R any](work func() (R, error)) (result R, err error) {
	err = panics.Catch(func() error {
		result, err = work()
		return err
	})
	return result, err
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
	d.hasNewJobs = true
	d.running.Add(1)
	return nil
}

func (d *Daemon) finish(job *Job, result dbusapi.Dict, err error) {
	summary, _ := result["summary"].Value().(string)
	job.mu.Lock()
	status := &job.status
	status.State, status.Message, status.Rate = dbusapi.JobSucceeded, shortened(printable.String(summary)), 0
	if err == nil || summary != "" {
		status.Result = result
	}
	if err != nil {
		failure := Classify(err)
		status.State, status.Error, status.Message = dbusapi.JobFailed, failure.Name, failure.Message
		if failure.Name == dbusapi.Cancelled {
			status.State = dbusapi.JobCancelled
		}
	}

	level := slog.LevelInfo
	if status.State == dbusapi.JobFailed {
		level = slog.LevelError
	}
	slog.Log(context.Background(), level, status.Kind+" "+status.Ending(),
		"job", status.ID, "kind", status.Kind, "subject", status.Subject,
		"uid", status.Owner, "error", string(status.Error))
	job.mu.Unlock()
	d.tell(func(o Observer) { o.JobFinished(job) })

	job.mu.Lock()
	job.expiry = d.forgetAfter(keptFor, job)
	job.mu.Unlock()
	d.trim(job)
}

// envJob starts a job on one environment, which stays pinned. check, which may be nil, can refuse it at once.
func envJob[R any](
	d *Daemon, spec jobSpec, query string,
	check func(store.Metadata) error, work func(*task, store.Metadata) (R, error),
) (*Job, error) {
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
