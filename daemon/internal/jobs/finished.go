package jobs

import (
	"log/slog"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/joblog"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/panics"
)

// A finished job stays readable for keptFor, if it is among the latest maxKept
// and their results list no more than maxKeptItems ids, as GC's do.
const (
	keptFor      = 48 * time.Hour
	maxKept      = 100
	maxKeptItems = 5000
)

// rememberJobs leaves the finished jobs for the next daemon.
func (r *Runner) rememberJobs() {
	if !r.hasNewJobs {
		return
	}
	if err := joblog.Save(r.store.Root(), reply.Each(r.Jobs(), (*Job).Status)); err != nil {
		slog.Warn("the results of recent jobs are not kept", "error", err)
	}
}

// recallJobs takes over the finished jobs of the daemon before.
func (r *Runner) recallJobs() {
	finished, err := joblog.Load(r.store.Root())
	if err != nil {
		slog.Warn("the results of earlier jobs are lost", "error", err)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	for _, status := range finished {
		left := keptFor - time.Since(time.UnixMicro(int64(status.Started)))
		if left > 0 {
			job := &Job{Caller: Caller{UID: status.Owner}, cancel: func() {}, status: status}
			job.expiry = r.forgetAfter(left, job)
			r.jobs = append(r.jobs, job)
		}
	}
}

func (r *Runner) forgetAfter(wait time.Duration, job *Job) *time.Timer {
	return time.AfterFunc(wait, func() { panics.Go(func() { r.forget(job) }) })
}

// trim forgets the oldest finished jobs, but not latest, until the rest are within the limits.
func (r *Runner) trim(latest *Job) {
	var jobs, items int
	for _, job := range slices.Backward(r.Jobs()) {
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
		jobs++
		if job != latest && (jobs > maxKept || items > maxKeptItems) {
			expiry.Stop()
			r.forget(job)
		}
	}
}

func (r *Runner) forget(job *Job) {
	r.mu.Lock()
	i := slices.Index(r.jobs, job)
	if i >= 0 {
		r.jobs = slices.Delete(r.jobs, i, i+1)
	}
	r.mu.Unlock()
	if i >= 0 {
		r.tell(func(o Observer) { o.JobForgotten(job) })
	}
}

// Jobs returns the running and lately finished jobs, oldest first.
func (r *Runner) Jobs() []*Job {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.jobs)
}

// Job finds a job by its id.
func (r *Runner) Job(id dbusapi.JobID) (*Job, error) {
	for _, job := range r.Jobs() {
		if job.Status().ID == id {
			return job, nil
		}
	}
	return nil, dbusapi.NotFound.With("there is no job %q; `karapacectl jobs` shows them", id)
}
