package ctl

import (
	"context"
	"errors"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/dbusapi"
)

// jobFlags are those of every command that starts a job.
func jobFlags(others ...cli.Flag) []cli.Flag {
	return append(others, &cli.BoolFlag{Name: "detach", Usage: "print the job's id and leave it running"},
		&cli.BoolFlag{Name: "background", Usage: "run at a low priority and show the job on the desktop, as a timer does"},
		&cli.BoolFlag{Name: "no-notify", Usage: "keep the job off the desktop"})
}

func (in *invocation) jobOptions() dbusapi.JobOptions {
	return dbusapi.JobOptions{Attended: !in.Bool("detach") && !in.Bool("background"), Background: in.Bool("background"), Silent: in.Bool("no-notify")}
}

// starting is the context for the call that starts a job. Ctrl-C must not
// abandon that call, or the job would run on with nobody to cancel it.
func (in *invocation) starting() context.Context { return context.WithoutCancel(in.ctx) }

// await shows a job's progress until it ends. Ctrl-C cancels the job, and still waits for its end.
func await[R any](in *invocation, job *dbusapi.Job[R]) (R, error) {
	display := newDisplay(in.Bool("quiet"))
	defer display.close()
	return awaitWith(in, job, display.update)
}

// awaitWith is await for a command that shows the progress in its own way.
func awaitWith[R any](in *invocation, job *dbusapi.Job[R], update func(dbusapi.Progress)) (R, error) {
	result, err := job.Wait(in.ctx, update)
	if errors.Is(err, context.Canceled) {
		// If the call fails the daemon is gone or the job is over, and Wait says which.
		_ = in.daemon.Cancel(in.starting(), job.ID)
		result, err = job.Wait(in.starting(), update)
	}
	return result, err
}

// result is a job's result, which embeds a dbusapi.Outcome.
type result interface{ Report() dbusapi.Outcome }

// follow sees a job through, or with --detach leaves it, and prints how it went.
func follow[R result](in *invocation, job *dbusapi.Job[R], err error) error {
	if err != nil {
		return err
	}
	if in.Bool("detach") {
		return showDetached(in, job.ID)
	}
	answer, err := await(in, job)
	if err != nil {
		return err
	}
	return showResult(in, answer)
}

func showDetached(in *invocation, id dbusapi.JobID) error {
	return show(in, struct {
		Job dbusapi.JobID `json:"job"`
	}{id}, func() { say("%s", id) })
}

func showResult[R result](in *invocation, answer R) error {
	err := show(in, answer, func() { say("%s", answer.Report().Summary) })
	showNotes(answer.Report())
	return err
}

func showNotes(outcome dbusapi.Outcome) {
	for _, text := range outcome.Notes {
		note("%s", text)
	}
}
