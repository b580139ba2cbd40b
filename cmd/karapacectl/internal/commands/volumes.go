package commands

import (
	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func volumeCommand() *cli.Command {
	return &cli.Command{
		Name: "volume", Usage: "keep a folder of data apart, so that no update copies it and no rollback changes it",
		Category: goingBack,
		Subcommands: []*cli.Command{{
			Name: "add", ArgsUsage: "ENV PATH", Usage: "move what is at PATH into a volume", Action: connected(runVolumeAdd),
			UsageText: examples("dev /var/lib/postgresql"), Flags: jobFlags(),
		}, {
			Name: "list", ArgsUsage: "[ENV]", Usage: "list the volumes", Action: connected(runVolumeList),
		}, {
			Name: "remove", ArgsUsage: "ENV PATH", Usage: "delete a volume with its data", Action: connected(runVolumeRemove),
			UsageText: examples("dev /var/lib/postgresql"), Flags: jobFlags(),
		}},
	}
}

func runVolumeAdd(in *invocation) error {
	job, err := in.daemon.AddVolume(in.starting(), in.arg(0), in.arg(1), in.jobOptions())
	return follow(in, job, err)
}

func runVolumeRemove(in *invocation) error {
	job, err := in.daemon.RemoveVolume(in.starting(), in.arg(0), in.arg(1), in.jobOptions())
	return follow(in, job, err)
}

func runVolumeList(in *invocation) error {
	volumes, err := in.daemon.Volumes(in.ctx, in.arg(0))
	if err != nil {
		return err
	}
	return show(in, volumes, func() {
		ui.List(volumeRows(volumes), "there are no volumes; `karapacectl volume add ENV PATH` makes one")
	})
}

func volumeRows(volumes []dbusapi.Volume) [][]string {
	rows := [][]string{{"NAME", "VOLUME", "SIZE"}}
	for _, volume := range volumes {
		rows = append(rows, []string{volume.Name, volume.Path, humanize.Bytes(volume.SizeBytes)})
	}
	return rows
}
