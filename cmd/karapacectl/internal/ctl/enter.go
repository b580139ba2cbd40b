package ctl

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/personal"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/sandbox"
)

func enterCommand() *cli.Command {
	return &cli.Command{
		Name: "enter", ArgsUsage: "[ENV] [-- COMMAND...]",
		Usage: "work in an environment as yourself, with your home and desktop",
		Description: "You have your own name, home, agents and display inside, and sudo needs no password.\n" +
			"Services that you start stay until `karapacectl stop`.\n" +
			"Without ENV, it is the environment that was built from the project that you are in.\n\n" +
			"A PART is " + personal.PartNames() + ".",
		Flags: insideFlags(
			&cli.StringSliceFlag{Name: "without", Usage: "turn off `PART[,PART...]`"},
			&cli.StringSliceFlag{Name: "with", Usage: "turn `PART[,PART...]` on again"},
			&cli.StringFlag{Name: "home", Usage: "have `DIR` as the home folder, in place of yours", TakesFile: true},
			&cli.BoolFlag{Name: "remember", Usage: "keep --without, --with and --home for this environment"}),
		Action: connected(runEnter),
	}
}

func runEnter(in *invocation) error {
	chosen, err := chosenParts(in)
	if err != nil {
		return err
	}

	env, command, err := envAndCommand(in)
	if err != nil {
		return err
	}

	return runInside(in, env, command, func(spec *sandbox.Spec, lease dbusapi.Lease, asked requested) error {
		config, err := os.UserConfigDir()
		if err != nil {
			return err
		}
		settings := personal.Settings{Dir: filepath.Join(config, "karapace"), Name: lease.Label, ID: lease.EnvID}
		// Only a folder that exists can be hidden, and an environment must not write its own settings.
		_ = os.MkdirAll(settings.Dir, 0o700)

		choices, err := allChoices(in, settings, lease, chosen)
		if err != nil {
			return err
		}
		reach, err := personal.Apply(spec, choices)
		if err != nil {
			return err
		}

		if !in.Bool("no-cwd") {
			if shared, err := personal.ShareProject(spec, in.daemon.Daemon.Store); shared != "" {
				reach = append(reach, personal.FolderPrefix+shared)
			} else if err != nil && len(spec.Command) == 0 {
				note("%v", err)
			}
		}

		asked.addTo(spec)
		for _, bind := range asked.binds {
			spec.Person.Grants += fmt.Sprintf(" %#v", bind)
			reach = append(reach, personal.FolderPrefix+bind.Host)
		}

		introduce(in, settings, reach)

		return nil
	})
}

// introduce tells the user, once, what an environment that somebody else made can reach.
func introduce(in *invocation, settings personal.Settings, reach []string) {
	source, err := in.daemon.Provenance(in.ctx, string(settings.ID))
	if err != nil {
		source = "a source that the daemon cannot name" // It may still be that of 0.1.0.
	}
	if source == "" || len(reach) == 0 || !settings.FirstEntry(source, reach) {
		return
	}

	note("%s came from %s. Its programs will be able to reach:", settings.Name, source)
	for _, what := range reach {
		note("  %s", what)
	}
	note("`--without PART --remember` turns a part off for good, and `karapacectl run` gives only a folder and the network")
}

func chosenParts(in *invocation) (personal.Choices, error) {
	chosen, err := personal.NewChoices(in.StringSlice("without"), in.StringSlice("with"))
	if err != nil {
		return chosen, usageError("%v", err)
	}

	if in.Bool("no-network") || in.Bool("network") {
		chosen.Parts[personal.Network] = !in.Bool("no-network")
	}

	if in.IsSet("home") {
		home := in.String("home")
		if home == "" {
			return chosen, usageError("--home needs a folder; `--without home` gives none")
		}
		// A shell leaves the ~ in --home=~/x alone.
		if rest, inHome := strings.CutPrefix(home, "~/"); inHome {
			home = filepath.Join(os.Getenv("HOME"), rest)
		}
		if chosen.Home, err = hostpath.Absolute(home); err != nil {
			return chosen, usageError("--home %v", err)
		}
	}

	return chosen, nil
}

// allChoices puts the command line's over the remembered ones, and those over the manifest's.
func allChoices(
	in *invocation, settings personal.Settings, lease dbusapi.Lease, chosen personal.Choices,
) (personal.Choices, error) {
	if in.Bool("remember") {
		if err := settings.Remember(chosen); err != nil {
			return chosen, fmt.Errorf("remember the choices: %w", err)
		}
	}

	remembered, err := settings.Load()
	if err != nil {
		return chosen, usageError("%v", err)
	}

	var manifest personal.Choices
	if lease.NoNetwork {
		manifest.Parts = map[personal.Part]bool{personal.Network: false}
	}

	return manifest.Then(remembered).Then(chosen), nil
}
