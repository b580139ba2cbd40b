package commands

import (
	"errors"
	"os"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/personal"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/sandbox"
)

func enterCommand() *cli.Command {
	return &cli.Command{
		Name: "enter", ArgsUsage: "[ENV] [-- COMMAND...]",
		Category: mostNeeded, UsageText: examples("dev", "dev -- make test", "dev --home ~/homes/dev --without ssh-agent --remember"),
		Usage: "work in an environment as yourself, with your home and desktop",
		Description: "You have your own name, home, agents and display inside, and sudo needs no password.\n" +
			"Services that you start stay until `karapacectl stop`.\n" +
			"Without ENV, it is the environment that was built from the project that you are in.\n\n" +
			"A PART is " + personal.PartNames() + ".\n" +
			"Only host and containers are off at first: each lets the environment reach all that you can.",
		Flags: insideFlags(
			&cli.StringSliceFlag{Name: "without", Usage: "turn off `PART[,PART...]`"},
			&cli.StringSliceFlag{Name: "with", Usage: "turn on `PART[,PART...]`"},
			&cli.StringFlag{Name: "home", Usage: "have `DIR` as the home folder, in place of yours", TakesFile: true},
			&cli.BoolFlag{Name: "set-up", Usage: "agree to a dev container's lifecycle commands, and run those that are due"},
			&cli.BoolFlag{Name: "remember", Usage: "keep --without, --with, --home and --bind for this environment"}),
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
	noteIfOutdated(in, env)

	err = in.visit(env, command).Enter(in.ctx, chosen, in.Bool("remember"))
	if ended, ok := errors.AsType[*exit.Error](err); ok && ended.Status == 128+int(syscall.SIGINT) && in.ctx.Err() != nil {
		sandbox.EndAsInterrupted()
	}
	return err
}

// noteIfOutdated is only a hint, so no failure of it keeps the user out.
func noteIfOutdated(in *invocation, env string) {
	folder, err := openSource(".")
	if err != nil {
		return
	}
	defer folder.Close()

	if advice, _ := in.daemon.Outdated(in.ctx, folder, env); advice != "" {
		ui.Note("%s", advice)
	}
}

func chosenParts(in *invocation) (personal.Choices, error) {
	chosen, err := personal.NewChoices(in.StringSlice("without"), in.StringSlice("with"))
	if err != nil {
		return chosen, exit.Usage("%v", err)
	}

	if in.Bool("no-network") || in.Bool("network") {
		chosen.Parts[personal.Network] = !in.Bool("no-network")
	}

	if in.IsSet("home") {
		home := in.String("home")
		if home == "" {
			return chosen, exit.Usage("--home needs a folder; `--without home` gives none")
		}
		if chosen.Home, err = hostpath.Absolute(expandHome(home)); err != nil {
			return chosen, exit.Usage("--home %v", err)
		}
	}

	return chosen, nil
}

// envAndCommand reads [ENV] [-- COMMAND...]. Without ENV, it is the environment of the project that the user is in.
func envAndCommand(in *invocation) (env string, command []string, err error) {
	// The parser has dropped the "--", so only the original line tells whether anything came before it.
	dashes := slices.Index(os.Args, "--")
	allAfterDashes := dashes >= 0 && len(os.Args[dashes+1:]) == in.NArg()
	if in.NArg() > 0 && !allAfterDashes {
		return in.arg(0), in.Args().Tail(), nil
	}

	folder, err := openSource(".")
	if err != nil {
		return "", nil, err
	}
	defer folder.Close()

	env, err = in.daemon.BuiltFrom(in.ctx, folder)
	if errors.Is(err, dbusapi.NotFound) {
		err = exit.Usage("missing ENV: %v", err)
	}
	return env, in.Args().Slice(), err
}
