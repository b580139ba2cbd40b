package commands

import (
	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func workspaceCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "commit", ArgsUsage: "ENV", Usage: "keep the changes as a snapshot, or as a new environment",
		Category: working, UsageText: examples("dev -m 'before the upgrade'", "dev --as dev --exclude /tmp"),
		Flags: jobFlags(
			&cli.StringFlag{Name: "message", Aliases: []string{"m"}, Usage: "describe the snapshot with `TEXT`"},
			&cli.StringFlag{Name: "as", Usage: "also make the environment `NAME`, with the changes as one more layer"},
			&cli.StringSliceFlag{Name: "exclude", Usage: "leave out `PATTERN`: a path such as /tmp, or a name such as '*.pem'", KeepSpace: true},
			&cli.BoolFlag{Name: "keep-times", Usage: "has no effect: modification times are always kept"}),
		Action: connected(runCommit),
	}, {
		Name: "snapshots", ArgsUsage: "ENV", Usage: "list the snapshots, or delete one", Action: connected(runSnapshots),
		Category: goingBack, UsageText: examples("dev"),
		Flags: []cli.Flag{&cli.StringFlag{Name: "delete", Aliases: []string{"rm"}, Usage: "delete `SNAPSHOT`; gc then frees its space"}},
	}, {
		Name: "restore", ArgsUsage: "ENV SNAPSHOT", Usage: "go back to a snapshot; unsaved changes become one first",
		Category: goingBack, UsageText: examples("dev 4f2a91c07be3", "dev base"),
		Description: "SNAPSHOT is an id that `snapshots` shows, a unique prefix of one, or \"base\" for no changes at all.",
		Flags:       jobFlags(),
		Action: connected(func(in *invocation) error {
			job, err := in.daemon.Restore(in.starting(), in.arg(0), in.arg(1), in.jobOptions())
			return follow(in, job, err)
		}),
	}, saveCommand(), loadCommand()}
}

func runCommit(in *invocation) error {
	if in.IsSet("as") && in.String("as") == "" {
		return exit.Usage("--as needs the new environment's name")
	}
	job, err := in.daemon.Commit(in.starting(), in.arg(0), dbusapi.CommitOptions{
		JobOptions: in.jobOptions(), Message: in.String("message"), As: in.String("as"), Exclude: in.StringSlice("exclude"),
	})
	return follow(in, job, err)
}

func runSnapshots(in *invocation) error {
	if in.IsSet("delete") {
		removed, err := in.daemon.RemoveSnapshot(in.ctx, in.arg(0), in.String("delete"))
		if err != nil {
			return err
		}
		return show(in, removed, func() { ui.Say("deleted snapshot %.12s; `karapacectl gc` frees its space", removed.Snapshot) })
	}
	snapshots, err := in.daemon.Snapshots(in.ctx, in.arg(0))
	if err != nil {
		return err
	}
	return show(in, snapshots, func() {
		if len(snapshots) == 0 {
			ui.Note("%s has no snapshots; `karapacectl commit %[1]s` makes one", in.arg(0))
			return
		}
		rows := [][]string{{"SNAPSHOT", "CREATED", "SIZE", "KIND", "MESSAGE"}}
		for _, s := range snapshots {
			rows = append(rows, []string{
				dbusapi.EnvID(s.Snapshot).Short(), ui.Ago(s.CreatedAt), humanize.Bytes(s.SizeBytes), s.Kind, s.Message,
			})
		}
		ui.Table(rows)
	})
}
