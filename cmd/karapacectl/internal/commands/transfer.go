package commands

import (
	"errors"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/doctor"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func transferCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "pull", ArgsUsage: "REF", Usage: "fetch an environment from a remote", Action: withRemote(runPull),
		Category: mostNeeded, UsageText: examples("dev", "team/dev@stable --remote usb --name stable"),
		Flags: jobFlags(linkFlags(
			&cli.StringFlag{Name: "name", Usage: "call it `NAME` here", DefaultText: "the name in REF"},
			&cli.BoolFlag{Name: "no-unpack", Usage: "leave unpacking until it is first run"},
			&cli.BoolFlag{Name: "snapshots", Usage: "fetch its snapshots too"}, allowUnsignedFlag())...),
	}, {
		Name: "push", ArgsUsage: "ENV", Usage: "send an environment to a remote", Action: withRemote(runPush),
		Category: mostNeeded, UsageText: examples("dev", "dev --tag dev@stable --sign ~/.ssh/id_ed25519"),
		Flags: jobFlags(linkFlags(
			&cli.StringFlag{Name: "tag", Usage: "tag it as `NAME@TAG`", DefaultText: "the environment's name"},
			&cli.BoolFlag{Name: "replace", Usage: "move the tag even if somebody has pushed there since you pulled"},
			&cli.StringFlag{Name: "sign", Usage: "sign the tag with the SSH key in `KEY_FILE`", TakesFile: true},
			&cli.BoolFlag{Name: "no-sign", Usage: "do not sign with the key that is set for the remote"},
			&cli.BoolFlag{Name: "force", Usage: "send even what the remote says it has"},
			&cli.BoolFlag{Name: "snapshots", Usage: "send the snapshots that you committed too"}, allowUncommittedFlag())...),
	}, {
		Name: "resolve", ArgsUsage: "REF", Usage: "print the id that a reference has on a remote",
		Category: sharing, UsageText: examples("dev@stable"),
		Action: withRemote(runResolve), Flags: []cli.Flag{remoteFlag()},
	}}
}

func runPush(in *invocation, remote dbusapi.RemoteOptions) error {
	opts := dbusapi.PushOptions{
		JobOptions:    in.jobOptions(),
		RemoteOptions: remote,
		Tag:           in.String("tag"),
		Force:         in.Bool("force"),
		Snapshots:     in.Bool("snapshots"),
		Replace:       in.Bool("replace"),
		NoSign:        in.Bool("no-sign"),
	}
	if err := in.signPush(&opts); err != nil {
		return err
	}

	return in.sending(func(allowUncommitted bool) error {
		opts.AllowUncommitted = allowUncommitted
		job, err := in.daemon.Push(in.starting(), in.arg(0), opts)
		return follow(in, job, err)
	})
}

func allowUnsignedFlag() cli.Flag {
	return &cli.BoolFlag{Name: "allow-unsigned", Usage: "take an unsigned version for a name that last came signed"}
}

func allowUncommittedFlag() cli.Flag {
	return &cli.BoolFlag{Name: "allow-uncommitted", Usage: "send even a layer that release 0.2.0 made of uncommitted changes"}
}

// sending runs send again if the daemon asks about a layer of uncommitted changes, and the user agrees.
func (in *invocation) sending(send func(allowUncommitted bool) error) error {
	err := send(in.Bool("allow-uncommitted"))
	if errors.Is(err, dbusapi.NeedsConsent) && !in.Bool("json") && ui.Confirm(in.ctx, "%v. Send it?", err) {
		return send(true)
	}
	return err
}

func runPull(in *invocation, remote dbusapi.RemoteOptions) error {
	job, err := in.daemon.Pull(in.starting(), in.arg(0), dbusapi.PullOptions{
		JobOptions:    in.jobOptions(),
		RemoteOptions: remote,
		Name:          in.String("name"),
		NoUnpack:      in.Bool("no-unpack"),
		Snapshots:     in.Bool("snapshots"),
		AllowUnsigned: in.Bool("allow-unsigned"),
	})
	err = follow(in, job, err)
	if err == nil && !in.Bool("system") && !in.Bool("quiet") && !in.Bool("background") {
		doctor.Hint(in.ctx)
	}
	return err
}

func runResolve(in *invocation, remote dbusapi.RemoteOptions) error {
	id, err := in.daemon.Resolve(in.ctx, in.arg(0), remote)
	if err != nil {
		return err
	}

	answer := struct {
		EnvID dbusapi.EnvID `json:"env_id"`
	}{id}
	return show(in, answer, func() { ui.Say("%s", id) })
}
