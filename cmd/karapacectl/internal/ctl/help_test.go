package ctl

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/internal/cmdline"
)

func TestEachCommandIsInOneGroup(t *testing.T) {
	var grouped, all []string
	for _, group := range helpGroups {
		grouped = append(grouped, strings.Fields(group.commands)...)
	}
	for _, command := range newApp().Commands {
		all = append(all, command.Name)
	}

	slices.Sort(grouped)
	slices.Sort(all)
	if !slices.Equal(grouped, all) {
		t.Errorf("the groups have\n%v\nand the commands are\n%v", grouped, all)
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

var shellWord = regexp.MustCompile(`'[^']*'|\S+`)

func TestEachCommandHasExamplesThatItWouldTake(t *testing.T) {
	leaves("", newApp().Commands, func(path string, command *cli.Command) {
		lines := exampleLines(path, command)
		if len(lines) == 0 {
			t.Errorf("%s has no example", path)
		}

		for _, line := range lines {
			app := newApp()
			leaves("", app.Commands, func(_ string, c *cli.Command) { c.Action = checkArguments })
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
