package ctl

import (
	"strings"
)

func search(in *invocation) error {
	remote, err := in.remoteOptions(in.String("remote"))
	if err != nil {
		return err
	}
	answer, err := in.daemon.Search(in.ctx, strings.Join(in.Args().Slice(), " "), remote)
	if err != nil {
		return err
	}
	for _, failure := range answer.Failures {
		note("%s", failure)
	}
	return show(in, answer, func() {
		if len(answer.Results) == 0 {
			note("nothing was found; a hub shows only what you may read, so `karapacectl login` may find more")
			return
		}
		rows := [][]string{{"REMOTE", "KIND", "NAME", "VERSION", "DESCRIPTION"}}
		for _, found := range answer.Results {
			if runes := []rune(found.Description); len(runes) > 60 {
				found.Description = string(runes[:59]) + "…"
			}
			rows = append(rows, []string{found.Remote, found.Kind, found.Name, found.Version, found.Description})
		}
		table(rows)
	})
}
