package ctl

import "github.com/urfave/cli/v2"

func buildCommands() []*cli.Command {
	return []*cli.Command{}
}
