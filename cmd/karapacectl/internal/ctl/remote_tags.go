package ctl

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/dbusapi"
)

func remoteTagCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "tags", ArgsUsage: "[REMOTE]", Usage: "list a remote's tags", Action: connected(runTags),
		Flags: []cli.Flag{
			remoteFlag(),
			&cli.BoolFlag{Name: "history", Usage: "show who moved each tag, when, and from what"},
			&cli.StringFlag{Name: "tag", Usage: "with --history, show only `NAME@TAG`"},
		},
	}, {
		Name: "untag", ArgsUsage: "NAME@TAG", Usage: "delete a tag from a remote", Action: connected(runUntag),
		Flags: []cli.Flag{remoteFlag()},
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
		return usageError("--tag goes with --history; `karapacectl resolve` shows one tag as it is now")
	}

	tags, err := in.daemon.Tags(in.ctx, remote)
	if err != nil {
		return err
	}

	return show(in, tags, func() {
		if len(tags) == 0 {
			note("the remote has no tags; `karapacectl push` sets one")
			return
		}

		rows := [][]string{{"TAG", "ID", "PUSHED"}}
		for _, tag := range tags {
			rows = append(rows, []string{tag.Tag, tag.EnvID.Short(), ago(tag.PushedAt)})
		}
		table(rows)
	})
}

func showTagHistory(in *invocation, remote dbusapi.RemoteOptions) error {
	events, err := in.daemon.TagHistory(in.ctx, in.String("tag"), remote)
	if err != nil {
		return err
	}

	return show(in, events, func() {
		if len(events) == 0 {
			note("the remote has recorded no such changes")
			return
		}

		rows := [][]string{{"WHEN", "TAG", "FROM", "TO", "BY"}}
		for _, event := range events {
			from, to := cmp.Or(event.Previous.Short(), "(new)"), cmp.Or(event.EnvID.Short(), "(deleted)")
			rows = append(rows, []string{ago(event.At), event.Tag, from, to, cmp.Or(event.By, "-")})
		}
		table(rows)
	})
}

func runUntag(in *invocation) error {
	remote, err := in.remoteOptions(in.String("remote"))
	if err != nil {
		return err
	}
	if err := in.daemon.RemoveTag(in.ctx, in.arg(0), remote); err != nil {
		return err
	}

	answer := struct {
		Tag string `json:"tag"`
	}{in.arg(0)}
	return show(in, answer, func() { say("deleted the tag %s", in.arg(0)) })
}
