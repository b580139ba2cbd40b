package jobs

import (
	"context"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/tally"
	"karapace.org/karapace/transfer"
)

// progressInterval leaves room, within ten reports a second, for a last one at the end.
const progressInterval = 120 * time.Millisecond

// Progress may be called at any rate, from any goroutine.
func (t *Task) Progress(phase string, done, total int64) {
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

func (r *Runner) reportProgress(ctx context.Context, job *Job) {
	for ctx.Err() == nil {
		select {
		case <-job.moved:
			r.report(job)
		case <-ctx.Done():
		}
		select {
		case <-time.After(progressInterval):
		case <-ctx.Done():
		}
	}
	r.report(job)
}

func (r *Runner) report(job *Job) {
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
		status.Phase, status.Done, status.Total = now.Phase, now.Done, now.Total
		status.Rate = rate
		job.since = time.Now()
	}
	job.mu.Unlock()
	if changed {
		r.tell(func(o Observer) { o.JobProgress(job) })
	}
}

// Counter returns a writer whose bytes are the progress of a phase.
func (t *Task) Counter(phase string, total int64) *tally.Counter {
	return &tally.Counter{Report: func(done int64) { t.Progress(phase, done, total) }}
}

// TransferProgress is a transfer.Progress.
func (t *Task) TransferProgress(phase transfer.Phase, done, total int64) {
	t.Progress(string(phase), done, total)
}
