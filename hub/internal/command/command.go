// Package command is the command line of karapace-hub: its commands, flags,
// output and exit statuses. Each command loads the configuration, opens the hub
// through package server, and does one thing to it.
package command

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/hub/internal/config"
	"karapace.org/karapace/hub/internal/server"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/cmdline"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/version"
	"karapace.org/karapace/store"
)

const program = server.Program

// Main runs the karapace-hub command line and returns its exit status. args
// starts with the program's name. When ctx ends, a server stops cleanly.
func Main(ctx context.Context, args []string) int {
	app := NewApp()
	args, err := cmdline.FlagsFirst(app, args)
	if err != nil {
		err = store.Errorf(store.ErrInvalid, "%w", err)
	} else {
		err = app.RunContext(ctx, args)
	}
	if err == nil {
		return 0
	}
	if storage.IsFull(err) {
		err = fmt.Errorf("the disk is full; free some space and try again: %w", err)
	}
	fmt.Fprintf(os.Stderr, "%s: %s\n", program, printable.Error(err))
	switch {
	case ctx.Err() != nil:
		return 130
	case errors.Is(err, store.ErrInvalid):
		return 2
	case errors.Is(err, store.ErrIntegrity), errors.Is(err, store.ErrLocked):
		return 3
	}
	return 1
}

// NewApp returns the tree of commands.
func NewApp() *cli.App {
	return &cli.App{
		Name:                      program,
		Usage:                     "the team server for Karapace environments, images and packages",
		Version:                   version.String(),
		Commands:                  append(dataCommands(), userCommand(), tokenCommand(), peerCommand(), upstreamCommand()),
		Action:                    needCommand,
		OnUsageError:              usageError,
		ExitErrHandler:            func(*cli.Context, error) {},
		DisableSliceFlagSeparator: true,
	}
}

func usageError(c *cli.Context, err error, _ bool) error {
	return store.Errorf(store.ErrInvalid, "%w", cmdline.Explain(c, err))
}

func needCommand(c *cli.Context) error {
	_ = cli.ShowSubcommandHelp(c)
	return store.Errorf(store.ErrInvalid, "name a command")
}

func group(name, usage string, commands ...*cli.Command) *cli.Command {
	return &cli.Command{Name: name, Usage: usage, Subcommands: commands, Flags: dataFlags(), Action: needCommand, OnUsageError: usageError}
}

// command describes one command that works on a hub's data.
type command struct {
	name, args, usage string
	flags             []cli.Flag
	// creates allows a data directory that is new. Elsewhere that is a mistyped --data.
	creates bool
	// adjust lets flags override the configuration.
	adjust func(*cli.Context, *config.Config) error
	run    func(*cli.Context, *server.Hub) error
}

func (d command) build() *cli.Command {
	return &cli.Command{
		Name: d.name, ArgsUsage: d.args, Usage: d.usage, OnUsageError: usageError, HideHelpCommand: true,
		Flags:  append(d.flags, dataFlags()...),
		Action: d.action,
	}
}

func dataFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{
			Name: "data", Usage: "the hub's data `DIR`",
			DefaultText: "$XDG_DATA_HOME/karapace-hub", EnvVars: []string{"KARAPACE_HUB_DATA"},
		},
		&cli.StringFlag{
			Name: "config", Usage: "the configuration `FILE`",
			DefaultText: "DIR/" + config.FileName, EnvVars: []string{"KARAPACE_HUB_CONFIG"},
		},
		&cli.BoolFlag{
			Name:  "take-over-blobs",
			Usage: "make the blob store this index's own; the hub that had it must be gone for good",
		},
	}
}

func (d command) action(c *cli.Context) error {
	if err := cmdline.CheckArguments(c); err != nil {
		return store.Errorf(store.ErrInvalid, "%w", err)
	}
	settings, err := config.Load(c.String("config"), c.String("data"))
	if err == nil && d.adjust != nil {
		err = d.adjust(c, &settings)
	}
	if err != nil {
		return err
	}
	settings.TakeOverBlobs = c.Bool("take-over-blobs")

	isNew := settings.Storage.Postgres == "" && !storage.HasData(settings.Data)
	if isNew && !d.creates {
		return store.Errorf(store.ErrInvalid, "%s holds no hub; name its directory with --data", settings.Data)
	}

	h, err := server.Open(c.Context, settings)
	if err != nil {
		return err
	}
	if isNew {
		announceNewHub(h, d.name)
	}
	return errors.Join(d.run(c, h), h.Close())
}

// announceNewHub makes a forgotten or mistyped --data visible, which would otherwise look like success.
func announceNewHub(h *server.Hub, command string) {
	if command == "serve" {
		// A server's standard error is its log, with one JSON object a line.
		h.Log.Info("the data directory is new", "data", placeOf(h))
		return
	}
	note("The directory %s held no hub, so this is a new one. If you meant another, name it with --data.", placeOf(h))
}

// placeOf says where a hub's accounts are kept.
func placeOf(h *server.Hub) string {
	if h.Config.Storage.Postgres != "" {
		return "the configured PostgreSQL database"
	}

	dir, err := filepath.Abs(h.Config.Data)
	if err != nil {
		return h.Config.Data
	}
	return dir
}
