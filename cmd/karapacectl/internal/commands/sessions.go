package commands

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/inside"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", ArgsUsage: "ENV [-- COMMAND...]", Usage: "open a shell or run a command inside an environment",
		Category: working, UsageText: examples("dev -- apt-get install -y jq", "dev --no-network -- make test"),
		Description: "You are root inside, and what you change stays in the environment. The current directory\n" +
			"and the network are shared; nothing else of the host is, unless you ask. What the command\n" +
			"leaves in the background ends with it.",
		Flags: insideFlags(
			&cli.StringFlag{Name: "user", Aliases: []string{"u"}, Usage: "run as the environment's user `NAME`"},
			&cli.BoolFlag{Name: "one-user", Usage: "make all users one, for a service that was imported"}),
		Action: connected(func(in *invocation) error {
			return in.visit(in.arg(0), in.Args().Tail()).Run(in.ctx, in.String("user"), in.Bool("one-user"))
		}),
	}
}

// insideFlags are those that run and enter share.
func insideFlags(others ...cli.Flag) []cli.Flag {
	return append(others,
		&cli.StringSliceFlag{Name: "bind", Usage: "share `HOST[:PATH][:ro]`", TakesFile: true, KeepSpace: true},
		&cli.StringSliceFlag{Name: "env", Usage: "set `NAME[=VALUE]`; without a value, pass yours", KeepSpace: true},
		&cli.StringFlag{Name: "workdir", Aliases: []string{"w"}, Usage: "start in `PATH`"},
		&cli.BoolFlag{Name: "no-cwd", Usage: "do not share the current directory"},
		&cli.BoolFlag{Name: "no-network", Usage: "leave it only a loopback of its own"},
		&cli.BoolFlag{Name: "network", Usage: "share the network, although the manifest asks for none"},
		&cli.BoolFlag{Name: "allow-mounts", Usage: "share the host folders and the hardware that the manifest asks for"})
}

// visit reads the insideFlags.
func (in *invocation) visit(env string, command []string) inside.Visit {
	return inside.Visit{
		Daemon: in.daemon, Env: env, Command: command, Quiet: in.Bool("quiet"),
		Binds: in.StringSlice("bind"), Variables: in.StringSlice("env"), WorkDir: in.String("workdir"),
		NoCwd: in.Bool("no-cwd"), AllowMounts: in.Bool("allow-mounts"),
		NoNetwork: in.Bool("no-network"), Network: in.Bool("network"), SetUp: in.Bool("set-up"),
	}
}

func stopCommand() *cli.Command {
	return &cli.Command{
		Name: "stop", ArgsUsage: "ENV", Usage: "end all that runs in an environment",
		Category: working, UsageText: examples("dev"),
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
			return exit.Usage("--timeout is negative")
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
