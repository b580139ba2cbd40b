package commands

import (
	"cmp"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func spaceCommand() *cli.Command {
	return &cli.Command{
		Name: "df", Usage: "show what uses the space, and what gc would free", Action: connected(runSpace),
		Category: upkeep,
	}
}

func compactCommand() *cli.Command {
	return &cli.Command{
		Name: "compact", Usage: "keep each file once, which about halves the store", Action: connected(runCompact),
		Category: upkeep, UsageText: examples("--undo"),
		Description: "Every command works as before, and `df` says what it would save. It can be stopped at any moment.\n" +
			"Releases before 0.3.0 and the original Karapace refuse a compact store.",
		Flags: jobFlags(&cli.BoolFlag{Name: "undo", Usage: "turn the store back into the plain format"}),
	}
}

func runCompact(in *invocation) error {
	opts := dbusapi.CompactStoreOptions{JobOptions: in.jobOptions(), Undo: in.Bool("undo")}
	job, err := in.daemon.CompactStore(in.starting(), opts)
	return follow(in, job, err)
}

// spaceJSON is what df --json prints.
type spaceJSON struct {
	dbusapi.Usage
	TotalBytes       uint64 `json:"total_bytes"`
	ReclaimableBytes uint64 `json:"reclaimable_bytes"`
}

func runSpace(in *invocation) error {
	usage, err := in.daemon.Usage(in.ctx)
	if err != nil {
		return err
	}
	space := spaceJSON{Usage: usage}
	space.TotalBytes = usage.ObjectBytes + usage.RecordBytes + usage.TreeBytes + usage.ChangeBytes +
		usage.PartialBytes + usage.PackedBytes + usage.BuildBytes + usage.VolumeBytes

	job, err := in.daemon.GC(in.starting(), dbusapi.GCOptions{JobOptions: dbusapi.JobOptions{Silent: true}, DryRun: true})
	if err != nil {
		return err
	}
	// GC refuses a damaged store, whose sizes are still worth seeing.
	plan, planErr := job.Wait(in.ctx, nil)
	space.ReclaimableBytes = plan.ReclaimableBytes
	if err := show(in, space, func() { printSpace(space, plan, planErr == nil) }); err != nil {
		return err
	}
	return planErr
}

func printSpace(space spaceJSON, plan dbusapi.GCResult, planned bool) {
	size := humanize.Bytes
	weight := func(e dbusapi.EnvironmentUsage) uint64 { return e.LayerBytes + e.SnapshotBytes + e.ChangeBytes }
	slices.SortStableFunc(space.Environments, func(a, b dbusapi.EnvironmentUsage) int { return cmp.Compare(weight(b), weight(a)) })
	rows := [][]string{{"NAME", "ID", "LAYERS", "SNAPSHOTS", "CHANGES", "GC"}}
	for _, env := range space.Environments {
		fate := "keeps"
		if slices.Contains(plan.OrphanedEnvs, env.EnvID) {
			fate = "removes"
		}
		layers := size(env.LayerBytes)
		if env.Packed {
			layers = "packed"
		}
		rows = append(rows, []string{cmp.Or(env.Name, "-"), env.EnvID.Short(), layers, size(env.SnapshotBytes), size(env.ChangeBytes), fate})
	}
	if len(rows) > 1 {
		ui.Table(rows)
		ui.Say("")
	}
	if len(space.Volumes) > 0 {
		ui.Table(volumeRows(space.Volumes))
		ui.Say("")
	}
	place := space.Store
	if space.Compact {
		place += ", which is compact"
	}
	rows = [][]string{
		{"Layers and snapshots", size(space.ObjectBytes + space.RecordBytes)},
		{"Unpacked trees", size(space.TreeBytes)},
		{"Packed versions", size(space.PackedBytes)},
		{"Build cache", size(space.BuildBytes)},
		{"Your changes", size(space.ChangeBytes)},
		{"Volumes", size(space.VolumeBytes)},
		{"Unfinished transfers", size(space.PartialBytes)},
		{"Total", size(space.TotalBytes) + " in " + place},
		{"Free on its disk", size(space.FreeBytes)},
	}
	if planned {
		rows = append(rows, []string{"gc would free", size(space.ReclaimableBytes)})
	}
	if space.CompactSavesBytes > 0 {
		rows = append(rows, []string{"compact would free", "about " + size(space.CompactSavesBytes)})
	}
	ui.Table(rows)
}
