package commands

import (
	"os"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/dbusapi"
)

func saveCommand() *cli.Command {
	return &cli.Command{
		Name: "save", ArgsUsage: "ENV FILE", Usage: "write an environment, with its id and snapshots, to one compressed file",
		Category: making, UsageText: examples("dev dev.karapace"),
		Description: "FILE is a new file, or - for standard output.",
		Flags:       jobFlags(allowUncommittedFlag()),
		Action: connected(func(in *invocation) error {
			return in.sending(func(allowUncommitted bool) error {
				opts := dbusapi.SaveOptions{JobOptions: in.jobOptions(), AllowUncommitted: allowUncommitted}
				return writeTo(in, in.arg(1), false, func(dest *os.File) (*dbusapi.Job[dbusapi.SaveResult], error) {
					return in.daemon.SaveWith(in.starting(), in.arg(0), dest, opts)
				})
			})
		}),
	}
}

func loadCommand() *cli.Command {
	return &cli.Command{
		Name: "load", ArgsUsage: "FILE", Usage: "add the environment in a file that save wrote",
		Category: making, UsageText: examples("dev.karapace --name dev"),
		Description: "FILE may be - for standard input.",
		Flags:       jobFlags(&cli.StringFlag{Name: "name", Usage: "call it `NAME` here", DefaultText: "the name in the file"}),
		Action: connected(func(in *invocation) error {
			source, err := openSource(in.arg(0))
			if err != nil {
				return err
			}
			defer source.Close()
			job, err := in.daemon.Load(in.starting(), source, dbusapi.LoadOptions{JobOptions: in.jobOptions(), Name: in.String("name")})
			return follow(in, job, err)
		}),
	}
}
