package ctl

import "github.com/urfave/cli/v2"

func versionCommands() []*cli.Command {
	return []*cli.Command{diffCommand()}
}
