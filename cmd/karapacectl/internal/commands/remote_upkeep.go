package commands

import (
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func remoteUpkeepCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "init", ArgsUsage: "REMOTE", Usage: "start an empty directory remote, also where one has gone",
		Action: namedRemote(runRemoteInit), UsageText: examples("/media/usb/karapace"),
	}, {
		Name: "prune", ArgsUsage: "REMOTE", Usage: "free what no tag needs, in a directory or a registry",
		Action: namedRemote(runRemotePrune), UsageText: examples("usb --keep 2 --dry-run"),
		Flags: jobFlags(
			&cli.Uint64Flag{Name: "keep", Usage: "also keep the `N` newest untagged versions of each name"},
			&cli.BoolFlag{Name: "dry-run", Usage: "only say what would be freed"}),
	}, {
		Name: "compact", ArgsUsage: "REMOTE", Usage: "make a directory keep only compressed objects and deltas",
		UsageText: examples("usb"),
		Action:    namedRemote(runRemoteCompact), Flags: jobFlags(),
	}}
}

func runRemoteInit(in *invocation, remote dbusapi.RemoteOptions) error {
	result, err := in.daemon.InitRemote(in.ctx, remote)
	if err != nil {
		return err
	}

	return show(in, result, func() {
		if result.Created {
			ui.Say("started an empty remote at %s", result.Remote)
		} else {
			ui.Say("%s is taken as it is now", result.Remote)
		}
	})
}

func runRemotePrune(in *invocation, remote dbusapi.RemoteOptions) error {
	job, err := in.daemon.PruneRemote(in.starting(), dbusapi.PruneOptions{
		JobOptions: in.jobOptions(), RemoteOptions: remote, Keep: in.Uint64("keep"), DryRun: in.Bool("dry-run"),
	})
	return follow(in, job, err)
}

func runRemoteCompact(in *invocation, remote dbusapi.RemoteOptions) error {
	opts := dbusapi.CompactOptions{JobOptions: in.jobOptions(), RemoteOptions: remote}
	job, err := in.daemon.CompactRemote(in.starting(), opts)
	return follow(in, job, err)
}
