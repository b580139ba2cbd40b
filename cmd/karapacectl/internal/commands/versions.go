package commands

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func versionCommands() []*cli.Command {
	return []*cli.Command{updateCommand(), {
		Name: "log", ArgsUsage: "ENV", Usage: "list the versions that a name has had",
		Category: goingBack, UsageText: examples("dev --packages"),
		Flags:  []cli.Flag{&cli.BoolFlag{Name: "packages", Usage: "name each package that a version changed"}},
		Action: connected(runLog),
	}, {
		Name: "rollback", ArgsUsage: "ENV [VERSION]", Usage: "go back to an earlier version, with the changes that it had",
		Category: goingBack, UsageText: examples("dev", "dev 3", "dev --keep-work"),
		Description: "VERSION is a number or an id that `log` shows. By default it is the one before.\n" +
			"The present changes are kept as a snapshot. If the earlier ones are gone, the present ones go along.",
		Flags: consentFlags(jobFlags(
			&cli.BoolFlag{Name: "keep-work", Usage: "take your present work along, as an update does"},
			&cli.StringSliceFlag{Name: "without", Usage: "do not install or remove this `PACKAGE` again"},
		)...),
		Action: withRemote(runRollback),
	}, diffCommand()}
}

func runRollback(in *invocation, remote dbusapi.RemoteOptions) error {
	opts := dbusapi.RollbackOptions{JobOptions: in.jobOptions(), RemoteOptions: remote}
	opts.KeepWork, opts.Without = in.Bool("keep-work"), in.StringSlice("without")
	opts.AllowStranding, opts.AllowNetwork = in.Bool("allow-stranding"), in.Bool("allow-network")
	return rollBack(in, opts)
}

// rollBack asks again if the job needs a consent that the user then gives.
func rollBack(in *invocation, opts dbusapi.RollbackOptions) error {
	job, err := in.daemon.Rollback(in.starting(), in.arg(0), in.arg(1), opts)
	if err != nil || in.Bool("detach") {
		return follow(in, job, err)
	}

	result, failure := await(in, job)
	if failure == nil {
		return showResult(in, result)
	}
	if !errors.Is(failure, dbusapi.NeedsConsent) {
		return failure
	}
	if err := show(in, result, func() { showStranded(result.Stranded) }); err != nil {
		return err
	}
	if !in.consents(result.Name, result.NeedsNetwork, &opts.AllowNetwork, &opts.AllowStranding) {
		return failure
	}
	return rollBack(in, opts)
}

func runLog(in *invocation) error {
	job, err := in.daemon.Log(in.starting(), in.arg(0), quietJob)
	if err != nil {
		return err
	}
	log, err := await(in, job)
	if err != nil {
		return err
	}

	defer ui.Notes(log.Outcome)
	return show(in, log.Versions, func() {
		rows := [][]string{{"VERSION", "ID", "WHEN", "SIZE", "PACKAGES", "FROM"}}
		for _, version := range log.Versions {
			rows = append(rows, []string{
				versionMark(version), version.EnvID.Short(), ui.Ago(version.At),
				versionSize(version), packageCounts(version), provenance(version),
			})
		}
		ui.Table(rows)

		for _, version := range log.Versions {
			if in.Bool("packages") && len(version.Packages) > 0 {
				fmt.Println()
				ui.Say("version %d:", version.Number)
				showPackages(version.Packages)
			}
		}
	})
}

func versionMark(version dbusapi.Version) string {
	mark := strconv.FormatUint(version.Number, 10)

	switch {
	case version.Current:
		return mark + " (current)"
	case version.KeptAs != "":
		return mark + " (" + version.KeptAs + ")"
	case !version.Held:
		return mark + " (gone)"
	}
	return mark
}

func versionSize(version dbusapi.Version) string {
	size := humanize.Bytes(version.SizeBytes)

	switch change := version.SizeChange; {
	case change > 0:
		return fmt.Sprintf("%s (+%s)", size, humanize.Bytes(uint64(change)))
	case change < 0:
		return fmt.Sprintf("%s (-%s)", size, humanize.Bytes(uint64(-change)))
	}
	return size
}

func packageCounts(version dbusapi.Version) string {
	if !version.PackagesKnown {
		return "-"
	}

	counts := map[string]int{}
	for _, change := range version.Packages {
		counts[packageVerb(change)]++
	}

	var parts []string
	for _, verb := range []string{"added", "changed", "removed"} {
		if counts[verb] > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", counts[verb], verb))
		}
	}
	if len(parts) == 0 {
		return "same"
	}
	return strings.Join(parts, ", ")
}

func packageVerb(change dbusapi.PackageChange) string {
	switch {
	case change.Old == "":
		return "added"
	case change.New == "":
		return "removed"
	}
	return "changed"
}

func showPackages(changes []dbusapi.PackageChange) {
	for _, change := range changes {
		switch {
		case change.Old == "":
			ui.Say("+ %s %s", change.Name, change.New)
		case change.New == "":
			ui.Say("- %s %s", change.Name, change.Old)
		default:
			ui.Say("~ %s %s -> %s", change.Name, change.Old, change.New)
		}
	}
}

func provenance(version dbusapi.Version) string {
	text := version.Event

	switch {
	case version.Event == "committed" && version.Parent != "":
		text += " on " + version.Parent.Short()
	case version.Source != "":
		text += ": " + version.Source
	case version.Tag != "":
		text += fmt.Sprintf(": %s on %s", version.Tag, version.Remote)
	}

	switch {
	case version.Signer != "":
		text += ", signed by " + version.Signer
	case version.BaseSigner != "":
		text += ", its base signed by " + version.BaseSigner
	}
	return text
}
