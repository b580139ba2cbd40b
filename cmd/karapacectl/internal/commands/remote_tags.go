package commands

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func remoteTagCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "tags", ArgsUsage: "[REMOTE]", Usage: "list a remote's tags", Action: connected(runTags),
		UsageText: examples("team", "team --history"),
		Flags: []cli.Flag{
			remoteFlag(),
			&cli.BoolFlag{Name: "history", Usage: "show who moved each tag, when, and from what"},
			&cli.StringFlag{Name: "tag", Usage: "with --history, show only `NAME@TAG`"},
		},
	}, {
		Name: "untag", ArgsUsage: "NAME@TAG", Usage: "delete a tag from a remote", Action: withRemote(runUntag),
		UsageText: examples("dev@old --remote team"),
		Flags:     []cli.Flag{remoteFlag()},
	}}
}

func runTags(in *invocation) error {
	remote, err := in.remoteOptions(cmp.Or(in.arg(0), in.String("remote")))
	if err != nil {
		return err
	}
	if in.Bool("history") {
		return showTagHistory(in, remote)
	}
	if in.IsSet("tag") {
		return exit.Usage("--tag goes with --history; `karapacectl resolve` shows one tag as it is now")
	}

	tags, err := in.daemon.Tags(in.ctx, remote)
	if err != nil {
		return err
	}

	return show(in, tags, func() {
		rows := [][]string{{"TAG", "ID", "PUSHED"}}
		for _, tag := range tags {
			rows = append(rows, []string{tag.Tag, tag.EnvID.Short(), ui.Ago(tag.PushedAt)})
		}
		ui.List(rows, "the remote has no tags; `karapacectl push` sets one")
	})
}

func showTagHistory(in *invocation, remote dbusapi.RemoteOptions) error {
	events, err := in.daemon.TagHistory(in.ctx, in.String("tag"), remote)
	if err != nil {
		return err
	}

	return show(in, events, func() {
		rows := [][]string{{"WHEN", "TAG", "FROM", "TO", "BY"}}
		for _, event := range events {
			from, to := cmp.Or(event.Previous.Short(), "(new)"), cmp.Or(event.EnvID.Short(), "(deleted)")
			rows = append(rows, []string{ui.Ago(event.At), event.Tag, from, to, cmp.Or(event.By, "-")})
		}
		ui.List(rows, "the remote has recorded no such changes")
	})
}

func runUntag(in *invocation, remote dbusapi.RemoteOptions) error {
	if err := in.daemon.RemoveTag(in.ctx, in.arg(0), remote); err != nil {
		return err
	}

	answer := struct {
		Tag string `json:"tag"`
	}{in.arg(0)}
	return show(in, answer, func() { ui.Say("deleted the tag %s", in.arg(0)) })
}
