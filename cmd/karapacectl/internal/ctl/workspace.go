package ctl

import "github.com/urfave/cli/v2"

func workspaceCommands() []*cli.Command { return nil }
