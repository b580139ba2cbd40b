package commands

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/godbus/dbus/v5"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func jobCommands() []*cli.Command {
	return []*cli.Command{
		{
			Name: "jobs", Usage: "list running and lately finished jobs", Action: connected(runJobs),
			Category: onDesktop,
		}, {
			Name: "cancel", ArgsUsage: "JOB", Usage: "stop a job", Action: connected(runCancel),
			Category: onDesktop, UsageText: examples("4f2a91c0"),
		},
		watchCommand(),
	}
}

// jobJSON is a job as --json prints it.
type jobJSON struct {
	Job       dbusapi.JobID     `json:"job"`
	Kind      string            `json:"kind"`
	Subject   string            `json:"subject"`
	State     dbusapi.JobState  `json:"state"`
	Owner     uint32            `json:"owner"`
	StartedAt time.Time         `json:"started_at"`
	Phase     string            `json:"phase"`
	Done      uint64            `json:"done"`
	Total     uint64            `json:"total"`
	Rate      uint64            `json:"rate"`
	Error     dbusapi.ErrorName `json:"error"`
	Message   string            `json:"message"`
}

func describeJob(job dbusapi.JobProperties) jobJSON {
	return jobJSON{
		job.ID, job.Kind, job.Subject, job.State, job.Owner, time.UnixMicro(int64(job.Started)).UTC(),
		job.Phase, job.Done, job.Total, job.Rate, job.Error, job.Message,
	}
}

func runJobs(in *invocation) error {
	jobs, err := in.daemon.Jobs(in.ctx)
	if err != nil {
		return err
	}
	described, rows := []jobJSON{}, [][]string{{"JOB", "KIND", "SUBJECT", "STATE", "DETAIL"}}
	for _, job := range jobs {
		detail := job.Message
		if job.State == dbusapi.JobRunning && job.Phase != "" {
			if detail = job.Phase + ": " + humanize.Bytes(job.Done); job.Total > 0 {
				detail += fmt.Sprintf(" of %s, %s/s", humanize.Bytes(job.Total), humanize.Bytes(job.Rate))
			}
		}
		described, rows = append(described, describeJob(job)), append(rows, []string{string(job.ID), job.Kind, job.Subject, string(job.State), detail})
	}
	return show(in, described, func() { ui.List(rows, "there are no jobs") })
}

// runCancel waits for the job's end, so that what it held is free for the next command.
func runCancel(in *invocation) error {
	id := dbusapi.JobIDOf(dbus.ObjectPath(strings.TrimSpace(in.arg(0))))
	if err := in.daemon.Cancel(in.ctx, id); err != nil {
		return err
	}
	for ; ; time.Sleep(20 * time.Millisecond) {
		jobs, err := in.daemon.Jobs(in.ctx)
		if err != nil {
			return err
		}
		last := dbusapi.JobProperties{ID: id, State: dbusapi.JobCancelled}
		for _, job := range jobs {
			if job.ID == id {
				last = job
			}
		}
		if last.State != dbusapi.JobRunning {
			return show(in, describeJob(last), func() { ui.Say("job %s %s", id, last.State) })
		}
	}
}
