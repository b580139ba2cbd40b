package ops

import (
	"log/slog"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/joblog"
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
func (d *Daemon) rememberJobs() {
	if !d.hasNewJobs {
		return
	}
	if err := joblog.Save(d.store.Root(), convertAll(d.Jobs(), (*Job).Status)); err != nil {
		slog.Warn("the results of recent jobs are not kept", "error", err)
	}
}

// recallJobs takes over the finished jobs of the daemon before.
func (d *Daemon) recallJobs() {
	finished, err := joblog.Load(d.store.Root())
	if err != nil {
		slog.Warn("the results of earlier jobs are lost", "error", err)
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	for _, status := range finished {
		left := keptFor - time.Since(time.UnixMicro(int64(status.Started)))
		if left > 0 {
			job := &Job{Caller: Caller{UID: status.Owner}, cancel: func() {}, status: status}
			job.expiry = d.forgetAfter(left, job)
			d.jobs = append(d.jobs, job)
		}
	}
}

func (d *Daemon) forgetAfter(wait time.Duration, job *Job) *time.Timer {
	return time.AfterFunc(wait, func() { panics.Go(func() { d.forget(job) }) })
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
		jobs++
		if job != latest && (jobs > maxKept || items > maxKeptItems) {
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
