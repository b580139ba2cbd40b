package commands

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/internal/cmdline"
)

func TestEachCommandIsInAGroup(t *testing.T) {
	var first []string
	for _, command := range newApp().Commands {
		if !slices.Contains(helpGroups, command.Category) {
			t.Errorf("%s is in no group, so --help does not show it", command.Name)
		}
		if command.Category == helpGroups[0] {
			first = append(first, command.Name)
		}
	}
	if len(first) == 0 || len(first) > 7 {
		t.Errorf("a newcomer first sees %v", first)
	}
}

// leaves calls visit for each command that has no subcommands.
func leaves(parent string, commands []*cli.Command, visit func(path string, command *cli.Command)) {
	for _, command := range commands {
		path := strings.TrimSpace(parent + " " + command.Name)
		if len(command.Subcommands) == 0 {
			visit(path, command)
		}
		leaves(path, command.Subcommands, visit)
	}
}

var (
	shellWord   = regexp.MustCompile(`'[^']*'|\S+`)
	exampleLine = regexp.MustCompile(`(?m)^  karapacectl .*`)
)

func TestEachCommandHasExamplesThatItWouldTake(t *testing.T) {
	leaves("", newApp().Commands, func(path string, command *cli.Command) {
		lines := exampleLine.FindAllString(command.Description, -1)
		if len(lines) == 0 {
			t.Errorf("%s has no example", path)
		}

		for _, line := range lines {
			app := newApp()
			leaves("", app.Commands, func(_ string, c *cli.Command) { c.Action = cmdline.CheckArguments })
			args, err := cmdline.FlagsFirst(app, shellWord.FindAllString(line, -1))
			if err == nil {
				err = app.Run(args)
			}
			if err != nil {
				t.Errorf("%s: %v", line, err)
			}
		}
	})
}
