package ops

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

const (
	// progressInterval leaves room, within ten reports a second, for a last one at the end.
	progressInterval = 120 * time.Millisecond
	// A finished job stays readable for keptFor, if it is among the latest maxKept
	// and their results list no more than maxKeptItems ids, as GC's do.
	maxKeptItems = 5000
	keptFor      = 10 * time.Minute
	maxKept      = 100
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

// progress may be called at any rate, from any goroutine.
func (t *task) progress(phase string, done, total int64) {
	j := t.job
	j.mu.Lock()
	if phase == j.latest.Phase {
		done = max(done, int64(j.latest.Done))
	}
	if total > 0 {
		total = max(total, done)
	}
	j.latest = dbusapi.Progress{Phase: phase, Done: uint64(done), Total: uint64(total)}
	j.mu.Unlock()
	select {
	case j.moved <- struct{}{}:
	default:
	}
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

func (d *Daemon) reportProgress(ctx context.Context, job *Job) {
	for ctx.Err() == nil {
		select {
		case <-job.moved:
			d.report(job)
		case <-ctx.Done():
		}
		select {
		case <-time.After(progressInterval):
		case <-ctx.Done():
		}
	}
	d.report(job)
}

func (d *Daemon) report(job *Job) {
	job.mu.Lock()
	status, now := &job.status, job.latest
	changed := now != dbusapi.Progress{Phase: status.Phase, Done: status.Done, Total: status.Total}
	if changed {
		if now.Phase != status.Phase {
			status.Done, status.Rate = now.Done, 0
		}
		rate := uint64(float64(now.Done-status.Done) / max(time.Since(job.since), progressInterval).Seconds())
		if status.Rate > 0 {
			rate = (7*status.Rate + rate) / 8
		}
		status.Phase, status.Done, status.Total, status.Rate, job.since = now.Phase, now.Done, now.Total, rate, time.Now()
	}
	job.mu.Unlock()
	if changed {
		d.tell(func(o Observer) { o.JobProgress(job) })
	}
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

// trim forgets the oldest finished jobs, but not latest, until the rest are within the limits.
func (d *Daemon) trim(latest *Job) {
	var jobs, items int
	for _, job := range slices.Backward(d.Jobs()) {
		job.mu.Lock()
		expiry, result := job.expiry, job.status.Result
		job.mu.Unlock()
		if expiry == nil {
			continue
		}
		for _, value := range result {
			list, _ := value.Value().([]string)
			items += len(list)
		}
		if jobs++; job != latest && (jobs > maxKept || items > maxKeptItems) {
			expiry.Stop()
			d.forget(job)
		}
	}
}

func (d *Daemon) forget(job *Job) {
	d.mu.Lock()
	i := slices.Index(d.jobs, job)
	if i >= 0 {
		d.jobs = slices.Delete(d.jobs, i, i+1)
	}
	d.mu.Unlock()
	if i >= 0 {
		d.tell(func(o Observer) { o.JobForgotten(job) })
	}
}

// Jobs returns the running and lately finished jobs, oldest first.
func (d *Daemon) Jobs() []*Job {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.jobs)
}

// Job finds a job by its id.
func (d *Daemon) Job(id dbusapi.JobID) (*Job, error) {
	for _, job := range d.Jobs() {
		if job.Status().ID == id {
			return job, nil
		}
	}
	return nil, dbusapi.NotFound.With("there is no job %q; `karapacectl jobs` shows them", id)
}
