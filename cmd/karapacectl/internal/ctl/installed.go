package ctl

import (
	"encoding/json"
	"os"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/cyclonedx"
	"karapace.org/karapace/dbusapi"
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
	result, err := awaitWith(in, job, func(dbusapi.Progress) {})
	if err != nil {
		return err
	}
	defer showNotes(result.Outcome)

	if in.Bool("cyclonedx") {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetEscapeHTML(false)
		encoder.SetIndent("", "  ")
		return encoder.Encode(cyclonedx.New(result, in.daemon.Daemon.Version))
	}

	return show(in, result, func() {
		rows := [][]string{{"NAME", "VERSION", "ARCH"}}
		for _, p := range result.Packages {
			rows = append(rows, []string{p.Name, p.Version, p.Arch})
		}
		if len(result.Packages) > 0 {
			table(rows)
		}
	})
}
