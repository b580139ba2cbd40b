package jobs

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/shellenv"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/store/priority"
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

// Spec describes a job to start.
type Spec struct {
	Kind, Subject string
	Caller        Caller
	Options       dbusapi.JobOptions
	// Shell is the caller's environment, for the commands that the job runs in a sandbox.
	Shell shellenv.Env
	// Session, which may be nil, holds what the operation has already looked up. The job closes it.
	Session *store.Session
	// Closes, which may be nil, is a caller's file that the job closes, however it ends.
	Closes *os.File
}

// Start runs work in the background. R is a result type of dbusapi, with an Outcome.
func Start[R any](r *Runner, spec Spec, work func(*Task) (R, error)) (*Job, error) {
	session := spec.Session
	if session == nil {
		var err error
		session, err = r.store.Begin()
		if err != nil {
			return nil, err
		}
	}

	ctx, cancel := context.WithCancel(shellenv.NewContext(r.ctx, spec.Shell))
	job := &Job{
		Caller:  spec.Caller,
		Options: spec.Options,
		cancel:  cancel,
		moved:   make(chan struct{}, 1),
		since:   time.Now(),
	}
	job.status = dbusapi.JobProperties{
		Kind: spec.Kind, Subject: shortened(printable.String(spec.Subject)), State: dbusapi.JobRunning,
		Owner: spec.Caller.UID, Started: uint64(time.Now().UnixMicro()), Result: dbusapi.Dict{},
	}
	if err := r.admit(job); err != nil {
		cancel()
		session.Close()
		return nil, err
	}

	release := r.Hold()
	r.tell(func(o Observer) { o.JobNew(job) })
	panics.Go(func() {
		defer r.running.Done()
		defer release()
		result, err := r.run(&Task{ctx, session, job}, func(t *Task) (dbusapi.Dict, error) {
			defer spec.Closes.Close()
			result, err := work(t)
			return dbusapi.Marshal(result).(dbusapi.Dict), err
		})
		r.finish(job, result, err)
	})
	return job, nil
}

// run does a job's work, and returns once its last progress has been reported.
func (r *Runner) run(t *Task, work func(*Task) (dbusapi.Dict, error)) (dbusapi.Dict, error) {
	var reporter panics.Group
	reporter.Go(func() error {
		r.reportProgress(t.Ctx, t.job)
		return nil
	})
	if t.job.Options.Background {
		priority.Lower()
	}

	result, err := guarded(func() (dbusapi.Dict, error) {
		defer t.Session.Close()
		return work(t)
	})
	if err != nil && t.Ctx.Err() != nil {
		err = r.cancellation()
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

func (r *Runner) cancellation() error {
	if r.ctx.Err() != nil {
		return dbusapi.Cancelled.With("cancelled, because karapaced is stopping")
	}
	return dbusapi.Cancelled.With("cancelled")
}

func (r *Runner) admit(job *Job) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() != nil {
		return dbusapi.Busy.With("karapaced is stopping; try again")
	}
	// Random, so that an id from an earlier daemon never names another job.
	var id [4]byte
	_, _ = rand.Read(id[:]) // It cannot fail.
	job.status.ID = dbusapi.JobID(fmt.Sprintf("%x", id))
	r.jobs = append(r.jobs, job)
	r.hasNewJobs = true
	r.running.Add(1)
	return nil
}

func (r *Runner) finish(job *Job, result dbusapi.Dict, err error) {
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
	r.tell(func(o Observer) { o.JobFinished(job) })

	job.mu.Lock()
	job.expiry = r.forgetAfter(keptFor, job)
	job.mu.Unlock()
	r.trim(job)
}
