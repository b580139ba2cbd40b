// Karapaced owns a Karapace store and serves it over D-Bus.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/daemon"
	"karapace.org/karapace/internal/cmdline"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/version"
	"karapace.org/karapace/store"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	err := app().RunContext(ctx, os.Args)
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "karapaced:", printable.Error(err))
	switch {
	case errors.Is(err, store.ErrInvalid):
		os.Exit(2)
	case errors.Is(err, store.ErrLocked), errors.Is(err, store.ErrIntegrity):
		os.Exit(3)
	}
	os.Exit(1)
}

func app() *cli.App {
	var config daemon.Config
	usageError := func(c *cli.Context, cause error) error {
		return store.Errorf(store.ErrInvalid, "%w", cmdline.Explain(c, cause))
	}
	return &cli.App{
		Name:            "karapaced",
		Usage:           "own a Karapace store and serve it over D-Bus",
		UsageText:       "karapaced [options]",
		Description:     "The bus or karapacectl starts karapaced when it is needed, and it exits when it is idle.",
		Version:         version.String(),
		HideHelpCommand: true,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "store", Usage: "the store's `DIR`", EnvVars: []string{"KARAPACE_STORE"}, DefaultText: "$XDG_DATA_HOME/karapace", Destination: &config.Store},
			&cli.StringFlag{Name: "config-dir", Usage: "the `DIR` of remotes.toml", DefaultText: "$XDG_CONFIG_HOME/karapace", Destination: &config.ConfigDir},
			&cli.BoolFlag{Name: "system", Usage: "serve all users on the system bus, by default from /var/lib/karapace", Destination: &config.System},
			&cli.DurationFlag{
				Name: "idle-timeout", Usage: "exit after `DURATION` with nothing to do; 0 stays up", Value: time.Minute,
				EnvVars: []string{"KARAPACE_IDLE_TIMEOUT"}, Destination: &config.IdleTimeout,
			},
			&cli.BoolFlag{Name: "no-bus", Usage: "serve only the socket in the store", Destination: &config.NoBus},
			&cli.BoolFlag{Name: "no-notify", Usage: "show no job on the desktop", Destination: &config.NoNotify},
			&cli.BoolFlag{Name: "activated", Hidden: true, Destination: &config.Activated},
			&cli.BoolFlag{Name: "on-demand", Hidden: true, Destination: &config.OnDemand},
		},
		OnUsageError: func(c *cli.Context, err error, _ bool) error { return usageError(c, err) },
		Action: func(c *cli.Context) error {
			if c.Args().Present() {
				return usageError(c, fmt.Errorf("unexpected argument %q", c.Args().First()))
			}
			if config.IdleTimeout < 0 {
				return usageError(c, errors.New("--idle-timeout is negative"))
			}
			return daemon.Run(c.Context, config)
		},
	}
}
