package commands

import (
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/cyclonedx"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
)

func packageFlags() []cli.Flag {
	return []cli.Flag{
		&cli.BoolFlag{Name: "packages", Usage: "list the installed packages instead"},
		&cli.BoolFlag{Name: "cyclonedx", Usage: "print the installed packages as a CycloneDX bill of materials, in JSON"},
	}
}

func runInspectPackages(in *invocation) error {
	job, err := in.daemon.Packages(in.starting(), in.arg(0), quietJob)
	if err != nil {
		return err
	}
	result, err := ui.Await(in.ctx, in.daemon, job, true)
	if err != nil {
		return err
	}
	defer ui.Notes(result.Outcome)

	if in.Bool("cyclonedx") {
		return ui.JSON(cyclonedx.New(result, in.daemon.Daemon.Version))
	}

	return show(in, result, func() {
		rows := [][]string{{"NAME", "VERSION", "ARCH"}}
		for _, p := range result.Packages {
			rows = append(rows, []string{p.Name, p.Version, p.Arch})
		}
		if len(result.Packages) > 0 {
			ui.Table(rows)
		}
	})
}
