package ctl

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
)

func sessionCommands() []*cli.Command {
	return []*cli.Command{runCommand(), enterCommand(), stopCommand()}
}

func stopCommand() *cli.Command {
	return &cli.Command{
		Name: "stop", ArgsUsage: "ENV", Usage: "end all that runs in an environment",
		Description: "Each process gets TERM and time to finish, and is killed after that.",
		Flags: []cli.Flag{
			&cli.DurationFlag{Name: "timeout", Usage: "wait up to `DURATION` before killing", Value: sandbox.DefaultGrace},
		},
		Action: connected(runStop),
	}
}

func runStop(in *invocation) error {
	opts := dbusapi.StopOptions{JobOptions: in.jobOptions()}
	if in.IsSet("timeout") {
		if in.Duration("timeout") < 0 {
			return usageError("--timeout is negative")
		}
		opts.TimeoutMS = new(uint64(in.Duration("timeout").Milliseconds()))
	}

	job, err := in.daemon.Stop(in.starting(), in.arg(0), opts)

	return follow(in, job, err)
}

// processRows are the lines of inspect for what runs.
func processRows(processes []dbusapi.Process) (rows [][]string) {
	for _, p := range processes {
		description := fmt.Sprintf("%d %s (%s): %s", p.PID, p.User, p.StartedBy, strings.Join(p.Command, " "))
		rows = append(rows, []string{"process", description})
	}

	return rows
}
