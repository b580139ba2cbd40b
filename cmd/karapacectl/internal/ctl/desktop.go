package ctl

import "github.com/urfave/cli/v2"

func desktopCommands() []*cli.Command {
	return []*cli.Command{
		{Name: "df", Usage: "show what uses the space, and what gc would free", Action: connected(runSpace)},
		launcherCommand(),
		offerUpdatesCommand(),
		{
			Name: "watch", Usage: "follow all jobs until Ctrl-C", Action: connected(runWatch),
			Description: "With --json, each event is one line of JSON.",
		},
		{
			Name: "doctor", Usage: "check the installation, and say how to mend it", Action: runDoctor,
			Description: "It checks the bus, activation, the daemon, the store, free space, each remote, the sandbox and the timers.\nThe exit status is 1 if a check fails, and 0 if there are only warnings.",
		},
		{
			Name: "completion", ArgsUsage: "SHELL", Usage: "print the completion script for bash, zsh or fish", Action: runCompletion,
			Description: "The packages and `make install` put these in place.",
		},
	}
}
