package ctl

import (
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/dbusapi"
)

func remoteUpkeepCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "init", ArgsUsage: "REMOTE", Usage: "start an empty directory remote, also where one has gone",
		Action: connected(runRemoteInit),
	}, {
		Name: "prune", ArgsUsage: "REMOTE", Usage: "free what no tag needs, in a directory or a registry",
		Action: connected(runRemotePrune),
		Flags: jobFlags(
			&cli.Uint64Flag{Name: "keep", Usage: "also keep the `N` newest untagged versions of each name"},
			&cli.BoolFlag{Name: "dry-run", Usage: "only say what would be freed"}),
	}, {
		Name: "compact", ArgsUsage: "REMOTE", Usage: "make a directory keep only compressed objects and deltas",
		Action: connected(runRemoteCompact), Flags: jobFlags(),
	}}
}

// namedRemote takes the remote from the first argument. An empty one, as from an unset variable, is not the default.
func (in *invocation) namedRemote() (dbusapi.RemoteOptions, error) {
	if strings.TrimSpace(in.arg(0)) == "" {
		return dbusapi.RemoteOptions{}, usageError("REMOTE is empty; give a configured name, a URL or a directory")
	}
	return in.remoteOptions(in.arg(0))
}

func runRemoteInit(in *invocation) error {
	remote, err := in.namedRemote()
	if err != nil {
		return err
	}

	result, err := in.daemon.InitRemote(in.ctx, remote)
	if err != nil {
		return err
	}

	return show(in, result, func() {
		if result.Created {
			say("started an empty remote at %s", result.Remote)
		} else {
			say("%s is taken as it is now", result.Remote)
		}
	})
}

func runRemotePrune(in *invocation) error {
	remote, err := in.namedRemote()
	if err != nil {
		return err
	}

	job, err := in.daemon.PruneRemote(in.starting(), dbusapi.PruneOptions{
		JobOptions: in.jobOptions(), RemoteOptions: remote, Keep: in.Uint64("keep"), DryRun: in.Bool("dry-run"),
	})
	return follow(in, job, err)
}

func runRemoteCompact(in *invocation) error {
	remote, err := in.namedRemote()
	if err != nil {
		return err
	}

	opts := dbusapi.CompactOptions{JobOptions: in.jobOptions(), RemoteOptions: remote}
	job, err := in.daemon.CompactRemote(in.starting(), opts)
	return follow(in, job, err)
}
