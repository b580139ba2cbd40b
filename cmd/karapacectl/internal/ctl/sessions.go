package ctl

import "github.com/urfave/cli/v2"

func sessionCommands() []*cli.Command {
	return []*cli.Command{runCommand()}
}
