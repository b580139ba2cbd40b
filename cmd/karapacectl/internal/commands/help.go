package commands

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

// A command's Category is its group in --help.
const (
	mostNeeded = "What most people need"
	working    = "Working in an environment"
	making     = "Making environments"
	sharing    = "Sharing them"
	goingBack  = "Going back"
	managing   = "Managing them"
	onDesktop  = "The desktop"
	upkeep     = "Upkeep"
)

var helpGroups = []string{mostNeeded, working, making, sharing, goingBack, managing, onDesktop, upkeep}

// examples makes a command's UsageText of the arguments of each example. Without any, the example is the bare command.
func examples(arguments ...string) string { return strings.Join(arguments, "\n") }

// groupedHelp returns the template of the program's own help.
func groupedHelp(commands []*cli.Command) string {
	var listing strings.Builder
	for _, group := range helpGroups {
		fmt.Fprintf(&listing, "\n %s:\n", group)
		for _, command := range commands {
			if command.Category == group {
				fmt.Fprintf(&listing, "   %-13s  %s\n", strings.Join(command.Names(), ", "), command.Usage)
			}
		}
	}

	return `NAME:
   {{template "helpNameTemplate" .}}

USAGE:
   {{.HelpName}} COMMAND [ARGUMENTS] [FLAGS]

DESCRIPTION:
   {{template "descriptionTemplate" .}}

COMMANDS:` + listing.String() + `
GLOBAL OPTIONS:{{template "visibleFlagTemplate" .}}
`
}

// withoutRepetition shows a flag that may be repeated as "--env NAME", and not as "--env NAME [ --env NAME ]".
func withoutRepetition(describe cli.FlagStringFunc) cli.FlagStringFunc {
	return func(flag cli.Flag) string {
		names, usage, _ := strings.Cut(describe(flag), "\t")
		names, _, _ = strings.Cut(names, " [ -")
		return names + "\t" + usage
	}
}

// exampleLines returns the examples of the command at path. One with subcommands has the first of each of them.
func exampleLines(path string, command *cli.Command) (lines []string) {
	for _, subcommand := range command.Subcommands {
		lines = append(lines, exampleLines(path+" "+subcommand.Name, subcommand)[0])
	}

	if lines == nil {
		for arguments := range strings.SplitSeq(command.UsageText, "\n") {
			lines = append(lines, strings.TrimSpace("karapacectl "+path+" "+arguments))
		}
	}
	return lines
}

// addExamples moves each command's examples to the end of its description.
func addExamples(parent string, commands []*cli.Command) {
	for _, command := range commands {
		path := strings.TrimSpace(parent + " " + command.Name)
		lines := strings.Join(exampleLines(path, command), "\n  ")
		command.Description = strings.TrimSpace(command.Description + "\n\nFor example:\n  " + lines)
		command.UsageText = ""
		addExamples(path, command.Subcommands)
	}
}
