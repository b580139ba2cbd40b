package commands

import (
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/connect"
	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/cmdline"
)

// invocation is one run of a command.
type invocation struct {
	*cli.Context
	// ctx ends with Ctrl-C.
	ctx    context.Context
	daemon *dbusapi.Client
}

// local makes the action of a command that needs no daemon: it checks the number of arguments and calls run.
func local(run func(*invocation) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		if err := cmdline.CheckArguments(c); err != nil {
			return exit.Usage("%v", err)
		}
		return run(&invocation{Context: c, ctx: c.Context})
	}
}

// connected is local for a command that calls the daemon.
func connected(run func(*invocation) error) cli.ActionFunc {
	return local(func(in *invocation) (err error) {
		if in.daemon, err = connect.Daemon(in.ctx, in.Bool("system"), in.String("store")); err != nil {
			return err
		}
		defer in.daemon.Close()
		if in.Bool("system") {
			stopAgent := connect.StartPasswordAgent()
			defer stopAgent()
		}
		return withSuggestion(in, run(in))
	})
}

func (in *invocation) arg(i int) string { return in.Args().Get(i) }

// show prints value as JSON if that was asked for, and otherwise calls text.
func show[T any](in *invocation, value T, text func()) error {
	if !in.Bool("json") {
		text()
		return nil
	}
	return ui.JSON(value)
}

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

func await[R any](in *invocation, job *dbusapi.Job[R]) (R, error) {
	return ui.Await(in.ctx, in.daemon, job, in.Bool("quiet"))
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
	}{id}, func() { ui.Say("%s", id) })
}

func showResult[R result](in *invocation, answer R) error {
	err := show(in, answer, func() { ui.Say("%s", answer.Report().Summary) })
	ui.Notes(answer.Report())
	return err
}

// startPiped starts a job that writes to a pipe, and returns the end to read.
func startPiped[R any](start func(dest *os.File) (*dbusapi.Job[R], error)) (*dbusapi.Job[R], *os.File, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	defer writer.Close() // The daemon has its own copy.

	job, err := start(writer)
	if err != nil {
		_ = reader.Close()
	}
	return job, reader, err
}

// expandHome does what a shell leaves undone after an equals sign, as in --home=~/x.
func expandHome(path string) string {
	if rest, inHome := strings.CutPrefix(path, "~/"); inHome {
		return filepath.Join(os.Getenv("HOME"), rest)
	}
	return path
}
