package commands

import (
	"cmp"
	"errors"
	"slices"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func updateCommand() *cli.Command {
	return &cli.Command{
		Name: "update", ArgsUsage: "[ENV...]", Usage: "pull the newest version, and carry your work over to it",
		Category: mostNeeded, UsageText: examples("--check", "dev", "dev --when-stopped"),
		Description: "Without ENV, it updates every environment that came from a remote. Your packages are\n" +
			"installed again on the new version, and your other changes follow. If that fails, nothing changes.",
		Flags: jobFlags(consentFlags(
			allowUnsignedFlag(),
			&cli.BoolFlag{Name: "check", Usage: "only report what is available: its packages, its signer and its size"},
			&cli.BoolFlag{Name: "download", Usage: "only fetch what is available, so that a later update is quick"},
			&cli.BoolFlag{Name: "stop", Usage: "stop what is running in it first"},
			&cli.BoolFlag{Name: "when-stopped", Usage: "if it is running, update it when that ends"},
			&cli.BoolFlag{Name: "unschedule", Usage: "only take back --when-stopped"},
			&cli.BoolFlag{Name: "settle", Usage: "only note that you have dealt with its open conflicts"},
			&cli.StringSliceFlag{Name: "without", Usage: "leave out your change to `PACKAGE`; may be repeated"},
			&cli.StringFlag{Name: "from", Usage: "follow `NAME@TAG` from now on",
				DefaultText: "the tag that it came from"},
			&cli.StringFlag{Name: "remote", Usage: "use `REMOTE` from now on",
				DefaultText: "the one that it came from"},
			rateFlag(), stallFlag())...),
		Action: withRemote(runUpdate),
	}
}

func runUpdate(in *invocation, remote dbusapi.RemoteOptions) error {
	return update(in, in.Args().Slice(), dbusapi.UpdateOptions{
		JobOptions: in.jobOptions(), RemoteOptions: remote,
		Check: in.Bool("check"), Download: in.Bool("download"), AllowUnsigned: in.Bool("allow-unsigned"),
		From: in.String("from"), Without: in.StringSlice("without"),
		Stop: in.Bool("stop"), WhenStopped: in.Bool("when-stopped"),
		Unschedule: in.Bool("unschedule"), Settle: in.Bool("settle"),
		AllowStranding: in.Bool("allow-stranding"), AllowNetwork: in.Bool("allow-network"),
	})
}

func update(in *invocation, names []string, opts dbusapi.UpdateOptions) error {
	job, err := in.daemon.Update(in.starting(), names, opts)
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
	return updateWithConsent(in, result, opts, failure)
}

// updateWithConsent asks about each environment that needs it, and returns the failure that is left.
func updateWithConsent(in *invocation, result dbusapi.UpdateResult, opts dbusapi.UpdateOptions, failure error) error {
	var later []error
	remains := false

	for _, env := range result.Environments {
		allowed, names := opts, []string{env.Name}
		if env.Status != dbusapi.UpdateNeedsConsent ||
			!in.consents(env.Name, env.NeedsNetwork, &allowed.AllowNetwork, &allowed.AllowStranding) {
			unfinished := []dbusapi.UpdateStatus{dbusapi.UpdateNeedsConsent, dbusapi.UpdateWaiting,
				dbusapi.UpdateFailed}
			remains = remains || slices.Contains(unfinished, env.Status)
			continue
		}

		if len(result.Environments) == 1 && in.NArg() > 0 {
			names = in.Args().Slice() // They may be kept versions, whose work is to come along.
		}
		later = append(later, update(in, names, allowed))
	}

	if len(later) > 0 && !remains {
		failure = nil
	}
	return errors.Join(append(later, failure)...)
}

func showUpdates(result dbusapi.UpdateResult) {
	if len(result.Environments) == 0 {
		ui.Say("%s", result.Summary)
	}

	for _, env := range result.Environments {
		switch {
		case env.Status == dbusapi.UpdateFailed: // The job's error has its message.
		case env.Status == dbusapi.UpdateNeedsConsent && env.NeedsNetwork:
			ui.Say("%s needs the network for its update", env.Name)
		case env.Status == dbusapi.UpdateNeedsConsent:
			ui.Say("the update of %s would strand some of your work:", env.Name)
			showStranded(env.Stranded)
		default:
			ui.Say("%s", env.Message)
			showPackages(env.Packages)
			showCarried(env.Merged, env.Conflicts)
		}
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

	if text = cmp.Or(conflict.Detail, text); conflict.Beside != "" {
		text += "; the new one is " + conflict.Beside
	}
	return text
}

// updateRows are what inspect shows of updates.
func updateRows(env dbusapi.Details) (rows [][]string) {
	if env.UpdateScheduled {
		rows = append(rows, []string{"update", "follows when the session ends"})
	}
	if env.UpdateProblem != "" {
		rows = append(rows, []string{"update_problem", env.UpdateProblem})
	}
	for _, conflict := range env.Conflicts {
		rows = append(rows, []string{"conflict", conflict.Path + ": " + explainConflict(conflict)})
	}
	return rows
}
