// Package commands has each command's flags, help and action. An action parses its arguments,
// opens the files that they name, makes one call to the daemon and shows the answer.
package commands

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/cmdline"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/version"
)

// Main runs a command line and returns its exit status.
func Main(args []string) int {
	debug.SetGCPercent(400) // Most commands then end before a first collection.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second Ctrl-C ends the client at once.
	cli.FlagStringer = withoutRepetition(cli.FlagStringer)
	app := newApp()
	if len(args) > 1 && args[1] == completeCommand {
		complete(ctx, app, args[2:])
		return 0
	}
	args, err := cmdline.FlagsFirst(app, args)
	if err != nil {
		err = exit.Usage("%v", err)
	} else {
		err = app.RunContext(ctx, args)
	}
	if err == nil {
		return 0
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = dbusapi.Cancelled.With("cancelled")
	}
	if err.Error() != "" {
		fmt.Fprintln(os.Stderr, "karapacectl:", printable.Error(err))
	}
	return exit.Status(err)
}

const description = `ENV is a name, an id or a unique id prefix. REF is NAME, NAME@TAG or an id.
REMOTE is a configured name, a URL or a directory. Flags may come before or after arguments.
Each command has a --help of its own, with examples.`

func newApp() *cli.App {
	commands := slices.Concat(
		transferCommands(), []*cli.Command{forMenus(enterCommand()), runCommand(), stopCommand()}, versionCommands(),
		environmentCommands(), []*cli.Command{buildCommand(), newCommand(), importCommand(), exportCommand()},
		workspaceCommands(), remoteCommands(), bundleCommands(),
		[]*cli.Command{launcherCommand(), volumeCommand(), offerUpdatesCommand()}, jobCommands(), maintenanceCommands())
	app := &cli.App{
		Name:           "karapacectl",
		Usage:          "keep Linux development environments, and move them between machines",
		Description:    description,
		Version:        version.String(),
		Flags:          commonFlags(),
		Commands:       commands,
		ExitErrHandler: func(*cli.Context, error) {},
		OnUsageError:   onUsageError,
		// A path or a variable may have a comma in it.
		DisableSliceFlagSeparator: true,
	}
	app.CustomAppHelpTemplate = groupedHelp(commands)
	addExamples("", commands)
	finishCommands(commands)
	return app
}

func commonFlags() []cli.Flag {
	return []cli.Flag{
		&cli.BoolFlag{Name: "json", Usage: "print one JSON value", DisableDefaultText: true},
		&cli.BoolFlag{Name: "quiet", Aliases: []string{"q"}, Usage: "show no progress", DisableDefaultText: true},
		&cli.BoolFlag{Name: "system", Usage: "use the machine's shared store, on the system bus", DisableDefaultText: true},
		&cli.StringFlag{Name: "store", Usage: "use the store in `DIR`", EnvVars: []string{"KARAPACE_STORE"}, TakesFile: true},
	}
}

// finishCommands gives every command the common flags and error handling.
func finishCommands(commands []*cli.Command) {
	for _, command := range commands {
		command.Flags = append(command.Flags, commonFlags()...)
		command.OnUsageError, command.HideHelpCommand = onUsageError, true
		for _, flag := range command.Flags {
			if boolean, ok := flag.(*cli.BoolFlag); ok {
				boolean.DisableDefaultText = true
			}
		}
		finishCommands(command.Subcommands)
	}
}

func onUsageError(c *cli.Context, err error, _ bool) error {
	return exit.Usage("%v", cmdline.Explain(c, err))
}
