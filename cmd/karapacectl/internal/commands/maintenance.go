package commands

import (
	"cmp"
	"errors"
	"time"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/doctor"
	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/cmdline"
)

func maintenanceCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "doctor", Usage: "check the installation, and say how to mend it", Action: local(runDoctor),
		Category: upkeep,
		Description: "It checks the bus, activation, the daemon, the store, free space, each remote, the sandbox and the timers.\n" +
			"The exit status is 1 if a check fails, and 0 if there are only warnings.",
	}, spaceCommand(), {
		Name: "gc", Usage: "free the space that no environment needs", Action: connected(runGC),
		Category: upkeep, UsageText: examples("--dry-run", "--older-than 7d --keep-history"),
		Flags: jobFlags(
			&cli.BoolFlag{Name: "dry-run", Aliases: []string{"n"}, Usage: "only say what would go"},
			&cli.StringFlag{Name: "older-than", Usage: "spare what was dropped less than `AGE` ago, such as 7d or 12h"},
			&cli.BoolFlag{Name: "keep-history", Usage: "keep earlier versions, packed, within the limits in history.toml"},
			&cli.BoolFlag{Name: "build-cache", Usage: "also empty the build cache, except for the steps of existing environments"}),
	}, {
		Name: "verify", Usage: "check every file of the store", Action: withRemote(runVerify),
		Category: upkeep, UsageText: examples("--repair"),
		Flags: jobFlags(linkFlags(&cli.BoolFlag{Name: "repair", Usage: "fetch damaged files again from a remote"})...),
	}, compactCommand(), completionCommand()}
}

func runGC(in *invocation) error {
	age, err := cmdline.ParseDuration(cmp.Or(in.String("older-than"), "0"))
	if err != nil {
		return exit.Usage("--older-than %v", err)
	}
	opts := dbusapi.GCOptions{JobOptions: in.jobOptions(), DryRun: in.Bool("dry-run"), OlderThan: uint64((age + time.Second - 1) / time.Second)}
	opts.KeepHistory = in.Bool("keep-history")
	opts.BuildCache = in.Bool("build-cache")
	job, err := in.daemon.GC(in.starting(), opts)
	return follow(in, job, err)
}

func runVerify(in *invocation, remote dbusapi.RemoteOptions) error {
	job, err := in.daemon.Verify(in.starting(), dbusapi.VerifyOptions{JobOptions: in.jobOptions(), RemoteOptions: remote, Repair: in.Bool("repair")})
	if err != nil || in.Bool("detach") {
		return follow(in, job, err)
	}
	report, err := await(in, job)
	if report.Summary == "" {
		return err
	}
	for _, problem := range report.Problems {
		if !in.Bool("json") {
			var needed string
			for _, id := range problem.Envs {
				needed += ", needed by " + id.Short()
			}
			ui.Say("%s%s", problem.Message, needed)
		}
	}
	return errors.Join(showResult(in, report), err)
}

func runDoctor(in *invocation) error {
	findings := doctor.Check(in.ctx, doctor.Options{
		System: in.Bool("system"), Store: in.String("store"),
		Reach: func(daemon *dbusapi.Client) (dbusapi.RemoteOptions, error) {
			return (&invocation{in.Context, in.ctx, daemon}).remoteOptions("")
		},
	})
	if err := in.ctx.Err(); err != nil {
		return err
	}
	if err := show(in, findings, findings.Print); err != nil || !findings.Failed() {
		return err
	}
	return &exit.Error{Status: 1}
}
