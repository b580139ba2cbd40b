package ctl

import (
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/dbusapi"
)

func transferCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "push", ArgsUsage: "ENV", Usage: "send an environment to a remote",
		Flags: jobFlags(linkFlags(
			&cli.StringFlag{Name: "tag", Usage: "tag it as `NAME@TAG`", DefaultText: "the environment's name"},
			&cli.BoolFlag{Name: "force", Usage: "send even what the remote says it has"},
			&cli.BoolFlag{Name: "snapshots", Usage: "send its snapshots too"})...),
		Action: connected(func(in *invocation) error {
			remote, err := in.remoteOptions(in.String("remote"))
			if err != nil {
				return err
			}
			job, err := in.daemon.Push(in.starting(), in.arg(0), dbusapi.PushOptions{
				JobOptions: in.jobOptions(), RemoteOptions: remote, Tag: in.String("tag"), Force: in.Bool("force"), Snapshots: in.Bool("snapshots"),
			})
			return follow(in, job, err)
		}),
	}, {
		Name: "pull", ArgsUsage: "REF", Usage: "fetch an environment from a remote",
		Flags: jobFlags(linkFlags(
			&cli.StringFlag{Name: "name", Usage: "call it `NAME` here", DefaultText: "the name in REF"},
			&cli.BoolFlag{Name: "no-unpack", Usage: "leave unpacking until it is first run"},
			&cli.BoolFlag{Name: "snapshots", Usage: "fetch its snapshots too"})...),
		Action: connected(func(in *invocation) error {
			remote, err := in.remoteOptions(in.String("remote"))
			if err != nil {
				return err
			}
			job, err := in.daemon.Pull(in.starting(), in.arg(0), dbusapi.PullOptions{
				JobOptions: in.jobOptions(), RemoteOptions: remote, Name: in.String("name"), NoUnpack: in.Bool("no-unpack"), Snapshots: in.Bool("snapshots"),
			})
			return follow(in, job, err)
		}),
	}, {
		Name: "resolve", ArgsUsage: "REF", Usage: "print the id that a reference has on a remote",
		Flags: []cli.Flag{remoteFlag()},
		Action: connected(func(in *invocation) error {
			remote, err := in.remoteOptions(in.String("remote"))
			if err != nil {
				return err
			}
			id, err := in.daemon.Resolve(in.ctx, in.arg(0), remote)
			if err != nil {
				return err
			}
			return show(in, struct {
				EnvID dbusapi.EnvID `json:"env_id"`
			}{id}, func() { say("%s", id) })
		}),
	}}
}
