// Package cmdline reads command lines the same way for all three programs. Each of
// its errors is a mistake in usage, and says how to put it right.
package cmdline

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/internal/spelling"
)

// FlagsFirst rearranges a command line for urfave/cli, which stops reading flags
// at the first argument: the command's words, then all flags, then "--" and the rest.
func FlagsFirst(app *cli.App, args []string) ([]string, error) {
	var words, flags, operands []string
	commands, known := app.Commands, app.Flags
	for rest := args[1:]; len(rest) > 0; {
		arg := rest[0]
		rest = rest[1:]
		switch {
		case arg == "--":
			operands, rest = append(operands, rest...), nil
		case len(arg) > 1 && arg[0] == '-':
			flags = append(flags, arg)
			if TakesValue(known, app.Commands, strings.TrimLeft(arg, "-")) {
				if len(rest) == 0 {
					return nil, fmt.Errorf("%s needs a value", arg)
				}
				flags, rest = append(flags, rest[0]), rest[1:]
			}
		case len(words) == 0 && arg == "help":
			flags = append(flags, "--help")
		case len(commands) > 0:
			i := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.HasName(arg) })
			if i < 0 {
				return nil, unknownCommand(strings.Join(append([]string{app.Name}, words...), " "), arg, commands)
			}
			words, known, commands = append(words, arg), commands[i].Flags, commands[i].Subcommands
		default:
			operands = append(operands, arg)
		}
	}
	if slices.Contains(flags, "--help") || slices.Contains(flags, "-h") || len(operands) == 0 {
		return slices.Concat(args[:1], words, flags), nil
	}
	return slices.Concat(args[:1], words, flags, []string{"--"}, operands), nil
}

func unknownCommand(parent, typed string, commands []*cli.Command) error {
	var names []string
	for _, command := range commands {
		names = append(names, command.Name)
	}
	return fmt.Errorf("unknown command %q%s; see `%s --help`", typed, didYouMean("", typed, names), parent)
}

// didYouMean returns a remark that names the word that is near to typed, or "".
func didYouMean(prefix, typed string, known []string) string {
	if meant := spelling.Suggest(typed, known); meant != "" {
		return fmt.Sprintf(" (did you mean %s%s?)", prefix, meant)
	}
	return ""
}

// TakesValue looks a flag up among the command's own, or, for one that comes
// before its command, among those of all commands.
func TakesValue(flags []cli.Flag, commands []*cli.Command, name string) bool {
	for _, flag := range flags {
		if slices.Contains(flag.Names(), name) {
			described, ok := flag.(cli.DocGenerationFlag)
			return ok && described.TakesValue()
		}
	}
	return slices.ContainsFunc(commands, func(c *cli.Command) bool { return TakesValue(c.Flags, c.Subcommands, name) })
}

// Explain rewords an error of the flag parser, which writes every flag with one dash.
func Explain(c *cli.Context, err error) error {
	text := err.Error()
	if name, ok := strings.CutPrefix(text, "flag provided but not defined: -"); ok && len(name) > 1 {
		var known []string
		for _, flag := range c.Command.Flags {
			known = append(known, flag.Names()[0])
		}
		text = "unknown flag --" + name + didYouMean("--", name, known)
	} else if ok {
		text = "unknown flag -" + name
	}
	text = strings.NewReplacer(" for flag -", " for --", " for -", " for --", ": parse error", "").Replace(text)
	for _, flag := range c.Command.Flags {
		if _, isDuration := flag.(*cli.DurationFlag); isDuration && strings.HasSuffix(text, " for --"+flag.Names()[0]) {
			return fmt.Errorf("%s; give a duration such as 90s or 5m", text)
		}
	}
	return fmt.Errorf("%s; see `%s --help`", text, c.Command.HelpName)
}

// CheckArguments holds a command to its ArgsUsage, where [X] is optional and X... repeats.
func CheckArguments(c *cli.Context) error {
	usage := c.Command.ArgsUsage
	required, _, _ := strings.Cut(usage, "[")
	least, most := len(strings.Fields(required)), len(strings.Fields(usage))
	switch {
	case c.NArg() < least:
		return fmt.Errorf("missing %s; usage: %s %s", strings.Fields(required)[c.NArg()], c.Command.HelpName, usage)
	case c.NArg() > most && !strings.Contains(usage, "..."):
		return fmt.Errorf("unexpected argument %q; usage: %s", c.Args().Get(most), strings.TrimSpace(c.Command.HelpName+" "+usage))
	}
	return nil
}
