package command

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/hub/internal/config"
	"karapace.org/karapace/hub/internal/server"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/store"
)

func dataCommands() []*cli.Command {
	return []*cli.Command{
		command{
			name: "serve", usage: "answer requests until stopped", creates: true,
			flags: []cli.Flag{
				&cli.StringFlag{Name: "listen", Usage: "the `HOST:PORT` to listen on", DefaultText: config.DefaultListen},
				&cli.BoolFlag{Name: "open", Usage: "without accounts, let everybody on the network read and write"},
			},
			adjust: func(c *cli.Context, settings *config.Config) error {
				settings.Listen = strings.TrimSpace(cmp.Or(c.String("listen"), settings.Listen))
				return nil
			},
			run: func(c *cli.Context, h *server.Hub) error { return h.Serve(c.Context, c.Bool("open")) },
		}.build(),
		command{
			name: "gc", usage: "apply the retention rules and remove what nothing uses",
			flags: []cli.Flag{
				&cli.BoolFlag{Name: "dry-run", Usage: "only report what would go"},
				&cli.StringFlag{Name: "grace", Usage: "spare what was used within `DURATION`; keep it longer than any push takes", DefaultText: "gc.grace"},
				jsonFlag(),
			},
			adjust: func(c *cli.Context, settings *config.Config) (err error) {
				if c.IsSet("grace") {
					settings.GC.Grace, err = durationFlag(c, "grace")
				}
				return err
			},
			run: runGC,
		}.build(),
		command{
			name: "verify", usage: "check every blob against its digest, and that no image or environment lacks one",
			flags: []cli.Flag{&cli.BoolFlag{Name: "drop", Usage: "remove corrupt files, so that the next push sends them again"}, jsonFlag()},
			run:   runVerify,
		}.build(),
		command{
			name: "backup", args: "DEST", usage: "copy the hub, also while it runs, to a new data directory",
			run: func(c *cli.Context, h *server.Hub) error { return copyHub(c, h, h.Store.Backup, "to") },
		}.build(),
		command{
			name: "restore", args: "SOURCE", usage: "fill a new hub, on any back ends, from a backup or a data directory", creates: true,
			run: func(c *cli.Context, h *server.Hub) error { return copyHub(c, h, h.Store.Restore, "from") },
		}.build(),
	}
}

func copyHub(c *cli.Context, h *server.Hub, run func(context.Context, string) error, direction string) error {
	dir := c.Args().First()
	if err := run(c.Context, dir); err != nil {
		return err
	}
	h.Audit.Record(c.Context, c.Command.Name, slog.String(direction, dir))
	fmt.Printf("Copied the blobs, tags and accounts %s %s.\n", direction, dir)
	return nil
}

func durationFlag(c *cli.Context, name string) (d units.Duration, err error) {
	if err := d.UnmarshalText([]byte(c.String(name))); err != nil {
		return d, store.Errorf(store.ErrInvalid, "--%s: %w", name, err)
	}
	return d, nil
}

func runGC(c *cli.Context, h *server.Hub) error {
	collected, err := h.Collect(c.Context, c.Bool("dry-run"))
	if err != nil {
		return err
	}
	return report(c, collected, func() {
		verb := "Removed"
		if collected.DryRun {
			verb = "Would remove"
		}
		for _, tag := range collected.Tags {
			fmt.Printf("%s the tag %q\n", verb, tag)
		}
		fmt.Printf("%s %s, %s and %s (%s).\n", verb, count(len(collected.Tags), "tag"),
			count(len(collected.Versions), "untagged version"), count(collected.Blobs, "blob"),
			units.Size{Bytes: collected.FreedBytes})

		if collected.HeldBlobs > 0 {
			fmt.Printf("Left %s for the next GC, because a backup is running.\n", count(collected.HeldBlobs, "unused blob"))
		}
		if collected.Packed > 0 {
			fmt.Printf("Packed %s, which saves %s.\n",
				count(collected.Packed, "blob"), units.Size{Bytes: collected.PackSavedBytes})
		}
	})
}

func runVerify(c *cli.Context, h *server.Hub) error {
	verified, err := h.Verify(c.Context, c.Bool("drop"))
	if err != nil {
		return err
	}
	err = report(c, verified, func() {
		for _, damage := range verified.Damaged {
			fmt.Printf("%s is %s; used by %q\n", damage.Digest, damage.Problem, damage.UsedBy)
			if damage.File != "" {
				fmt.Printf("  its file is %s\n", damage.File)
			}
		}
		fmt.Printf("Checked %s (%s): %d damaged.\n",
			count(verified.Blobs, "blob"), units.Size{Bytes: verified.Bytes}, len(verified.Damaged))
	})

	isCorrupt := func(damage storage.Damage) bool { return damage.Problem == storage.Corrupt }
	switch {
	case len(verified.Damaged) == 0:
		return err
	case c.Bool("drop") || !slices.ContainsFunc(verified.Damaged, isCorrupt):
		return store.Errorf(store.ErrIntegrity, "some blobs are damaged; push what uses them again")
	}
	return store.Errorf(store.ErrIntegrity,
		"some blobs are damaged; run %s verify --drop, then push what uses them again", program)
}
