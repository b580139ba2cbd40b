package commands

import (
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func updateCommand() *cli.Command {
	return &cli.Command{
		Name: "update", ArgsUsage: "[ENV...]", Usage: "pull the newest version, and carry your work over to it",
		Category: mostNeeded, UsageText: examples("--check", "dev"),
		Description: "Without ENV, it updates every environment that came from a remote. Your packages are installed\n" +
			"again on the new version, and your other changes follow. If that fails, nothing changes.",
		Flags: jobFlags(
			allowUnsignedFlag(),
			&cli.BoolFlag{Name: "check", Usage: "only report what is available, and how much it would download"},
			&cli.BoolFlag{Name: "download", Usage: "only fetch what is available, so that a later update is quick"},
			&cli.StringSliceFlag{Name: "without", Usage: "leave out your change to `PACKAGE`; may be repeated"},
			&cli.StringFlag{Name: "from", Usage: "follow `NAME@TAG` from now on", DefaultText: "the tag that it came from"},
			&cli.StringFlag{Name: "remote", Usage: "use `REMOTE` from now on", DefaultText: "the one that it came from"},
			rateFlag(), stallFlag()),
		Action: withRemote(runUpdate),
	}
}

func runUpdate(in *invocation, remote dbusapi.RemoteOptions) error {
	job, err := in.daemon.Update(in.starting(), in.Args().Slice(), dbusapi.UpdateOptions{
		JobOptions: in.jobOptions(), RemoteOptions: remote,
		Check: in.Bool("check"), Download: in.Bool("download"),
		AllowUnsigned: in.Bool("allow-unsigned"),
		From:          in.String("from"), Without: in.StringSlice("without"),
	})
	if err != nil {
		return err
	}
	if in.Bool("detach") {
		return showDetached(in, job.ID)
	}

	// Some environments may have been updated although the job failed for another.
	result, failure := await(in, job)
	if result.Summary == "" {
		return failure
	}
	if err := show(in, result, func() { showUpdates(result) }); err != nil {
		return err
	}

	ui.Notes(result.Outcome)
	return failure
}

func showUpdates(result dbusapi.UpdateResult) {
	if len(result.Environments) == 0 {
		ui.Say("%s", result.Summary)
	}

	for _, update := range result.Environments {
		if update.Status == dbusapi.UpdateFailed {
			continue // The job's error has its message.
		}

		ui.Say("%s", update.Message)
		showCarried(update.Merged, update.Conflicts)
	}
}

func showCarried(merged []string, conflicts []dbusapi.Conflict) {
	for _, path := range merged {
		ui.Say("  merged %s", path)
	}
	for _, conflict := range conflicts {
		ui.Say("  conflict %s: %s", conflict.Path, explainConflict(conflict))
	}
}

func explainConflict(conflict dbusapi.Conflict) string {
	text := "you both changed it, and yours is kept"
	switch conflict.Kind {
	case "deleted-by-you":
		text = "the new version changed it, and it stays deleted"
	case "deleted-by-update":
		text = "the new version deleted it, and yours is kept"
	}

	if conflict.Beside != "" {
		text += "; the new one is " + conflict.Beside
	}
	return text
}
