package ctl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// helpGroups orders the commands in --help by task, with the daily ones first.
var helpGroups = []struct{ title, commands string }{
	{"Every day", "enter run stop update list diff commit"},
	{"Making environments", "new build import export save load"},
	{"Sharing them", "pull push resolve search remote login logout bundle"},
	{"Going back", "log rollback snapshots restore"},
	{"Managing them", "inspect rename rm freeze unfreeze archive unarchive"},
	{"The desktop", "launcher offer-updates jobs cancel watch"},
	{"Upkeep", "doctor df gc verify completion"},
}

// examples has the arguments of each command's examples, a line for each.
var examples = map[string]string{
	"enter":    "dev\ndev -- make test\ndev --home ~/homes/dev --without ssh-agent --remember",
	"run":      "dev -- apt-get install -y jq\ndev --no-network -- make test",
	"stop":     "dev",
	"update":   "--check\ndev",
	"list":     "\n--json",
	"diff":     "dev\ndev dev-old",
	"commit":   "dev -m 'before the upgrade'\ndev --as dev --exclude /tmp",
	"new":      "",
	"build":    "\n--update\n--locked --name dev",
	"import":   "rootfs.tar.zst dev\ndocker://registry.example.org/debian:12 dev",
	"export":   "dev dev.tar.zst",
	"save":     "dev dev.karapace",
	"load":     "dev.karapace --name dev",
	"pull":     "dev\nteam/dev@stable --remote usb --name stable",
	"push":     "dev\ndev --tag dev@stable --sign ~/.ssh/id_ed25519",
	"resolve":  "dev@stable",
	"search":   "python",
	"login":    "team\nteam --username ci",
	"logout":   "team",
	"log":      "dev --packages",
	"rollback": "dev\ndev 3",

	"snapshots": "dev",
	"restore":   "dev 4f2a91c07be3\ndev base",
	"inspect":   "dev",
	"rename":    "dev work",
	"rm":        "dev",
	"freeze":    "dev",
	"unfreeze":  "dev",
	"archive":   "dev",
	"unarchive": "dev",

	"offer-updates": "",
	"jobs":          "",
	"cancel":        "4f2a91c0",
	"watch":         "--json",
	"doctor":        "",
	"df":            "",
	"gc":            "--dry-run\n--older-than 7d --keep-history",
	"verify":        "--repair",
	"completion":    "bash",

	"remote add":     "team https://hub.example.org\nusb /media/usb/karapace",
	"remote list":    "",
	"remote remove":  "usb",
	"remote default": "team",
	"remote tags":    "team\nteam --history",
	"remote untag":   "dev@old --remote team",
	"remote init":    "/media/usb/karapace",
	"remote prune":   "usb --keep 2 --dry-run",
	"remote compact": "usb",
	"remote trust":   "team lead.pub",
	"remote untrust": "team --all",
	"remote sign":    "team ~/.ssh/id_ed25519",

	"bundle push":     "bundle.json",
	"bundle pull":     "shop@1.2.0 bundle.tgz",
	"launcher add":    "dev\ndev meld",
	"launcher list":   "",
	"launcher remove": "dev meld",
}

// groupedHelp returns the template of the program's own help.
func groupedHelp(commands []*cli.Command) string {
	var listing strings.Builder
	for _, group := range helpGroups {
		fmt.Fprintf(&listing, "\n %s:\n", group.title)
		for name := range strings.FieldsSeq(group.commands) {
			if i := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.Name == name }); i >= 0 {
				fmt.Fprintf(&listing, "   %-13s  %s\n", strings.Join(commands[i].Names(), ", "), commands[i].Usage)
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
		own := exampleLines(path+" "+subcommand.Name, subcommand)
		lines = append(lines, own[:min(len(own), 1)]...)
	}

	if text, found := examples[path]; found {
		for arguments := range strings.SplitSeq(text, "\n") {
			lines = append(lines, strings.TrimSpace("karapacectl "+path+" "+arguments))
		}
	}
	return lines
}

// addExamples ends each command's description with its examples.
func addExamples(parent string, commands []*cli.Command) {
	for _, command := range commands {
		path := strings.TrimSpace(parent + " " + command.Name)
		lines := strings.Join(exampleLines(path, command), "\n  ")
		command.Description = strings.TrimSpace(command.Description + "\n\nFor example:\n  " + lines)
		addExamples(path, command.Subcommands)
	}
}
