package ctl

import "github.com/urfave/cli/v2"

func desktopCommands() []*cli.Command { return nil }
