package commands

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/inside"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func launcherCommand() *cli.Command {
	return &cli.Command{
		Name: "launcher", Usage: "put an environment, or one of its programs, in the application menu or on PATH",
		Category: onDesktop,
		Subcommands: []*cli.Command{{
			Name: "add", ArgsUsage: "ENV [APP]", Usage: "add a terminal, an application or a command", Action: connected(runLauncherAdd),
			UsageText: examples("dev", "dev meld"),
			Description: "Without APP it opens a terminal. An APP with a desktop entry goes to the menu, with its icon;\n" +
				"any other command goes to ~/.local/bin.",
			Flags: []cli.Flag{&cli.BoolFlag{Name: "command", Usage: "put APP on PATH, even if it has a desktop entry"}},
		}, {
			Name: "list", Usage: "list the launchers", Action: connected(runLauncherList),
		}, {
			Name: "remove", ArgsUsage: "ENV [APP]", Usage: "remove a launcher", Action: connected(runLauncherRemove),
			UsageText: examples("dev meld"),
		}},
	}
}

func runLauncherAdd(in *invocation) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	opts := dbusapi.AddLauncherOptions{App: strings.TrimSuffix(in.arg(1), ".desktop"), Program: program, Shell: in.daemon.Shell()}
	if opts.App != "" && !in.daemon.Daemon.System {
		files := inside.Files{Daemon: in.daemon, Env: in.arg(0), Program: program}
		if opts.Application, err = files.Application(in.ctx, opts.App, in.Bool("command")); err != nil {
			return err
		}
	}
	added, err := in.daemon.AddLauncher(in.ctx, in.arg(0), opts)
	if err != nil {
		return err
	}

	err = show(in, added, func() { ui.Say("added %s: %s", describeLauncher(added.Launcher), added.Path) })
	folder := filepath.Dir(added.Path)
	if added.Kind == dbusapi.CommandLauncher && !slices.Contains(filepath.SplitList(os.Getenv("PATH")), folder) {
		ui.Note("%s is not on your PATH yet", folder)
	}
	for _, app := range added.Offered {
		ui.Note("its manifest offers %s; add that with `karapacectl launcher add %s %[1]s`", app, added.Name)
	}
	return err
}

func describeLauncher(l dbusapi.Launcher) string {
	if l.App == "" {
		return "a terminal for " + l.Name
	}
	return "the " + string(l.Kind) + " " + l.App + " of " + l.Name
}

func runLauncherList(in *invocation) error {
	launchers, err := in.daemon.Launchers(in.ctx)
	if err != nil {
		return err
	}
	return show(in, launchers, func() {
		rows := [][]string{{"ENV", "APP", "KIND", "FILE"}}
		for _, l := range launchers {
			rows = append(rows, []string{l.Name, cmp.Or(l.App, "-"), string(l.Kind), l.Path})
		}
		ui.List(rows, "there are no launchers; `karapacectl launcher add ENV` makes one")
	})
}

func runLauncherRemove(in *invocation) error {
	removed, err := in.daemon.RemoveLauncher(in.ctx, in.arg(0), strings.TrimSuffix(in.arg(1), ".desktop"))
	if err != nil {
		return err
	}
	return show(in, removed, func() { ui.Say("removed %s", describeLauncher(removed)) })
}
