package commands

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func environmentCommands() []*cli.Command {
	return []*cli.Command{
		{
			Name: "list", Aliases: []string{"ls"}, Usage: "list the environments", Action: connected(runList),
			Category: mostNeeded, UsageText: examples("", "--json"),
		}, {
			Name: "inspect", ArgsUsage: "ENV", Usage: "describe an environment", Flags: packageFlags(), Action: connected(runInspect),
			Category: managing, UsageText: examples("dev"),
		}, {
			Name: "rename", ArgsUsage: "ENV NAME", Usage: "give an environment another name", Action: connected(runRename),
			Category: managing, UsageText: examples("dev work"),
		}, {
			Name: "rm", ArgsUsage: "ENV", Usage: "remove an environment; gc then frees its space", Action: connected(runRemove),
			Category: managing, UsageText: examples("dev"),
			Flags: []cli.Flag{&cli.BoolFlag{Name: "force", Aliases: []string{"f"}, Usage: "even if it is frozen or archived, or has changes, snapshots or unpushed work"}},
		},
		stateCommand("freeze", "make an environment read-only", "", dbusapi.Frozen),
		stateCommand("unfreeze", "make a frozen environment writable again", dbusapi.Frozen, dbusapi.Built),
		stateCommand("archive", "put an environment away: it is kept, but does not run", "", dbusapi.Archived),
		stateCommand("unarchive", "bring an archived environment back", dbusapi.Archived, dbusapi.Built),
	}
}

func runList(in *invocation) error {
	envs, err := in.daemon.List(in.ctx)
	if err != nil {
		return err
	}
	err = show(in, envs, func() {
		rows := [][]string{{"NAME", "ID", "STATE", "UPDATED"}}
		for _, env := range envs {
			rows = append(rows, []string{namesOf(env), env.EnvID.Short(), stateOf(env), ui.Ago(env.UpdatedAt)})
		}
		slices.SortFunc(rows[1:], slices.Compare)
		ui.List(rows, "there are no environments; `karapacectl import` or `pull` adds one")
	})
	for _, env := range envs {
		if env.State == dbusapi.Damaged {
			err = errors.Join(err, dbusapi.IntegrityFailure.With("%s", env.Damage))
		}
	}
	return err
}

func namesOf(env dbusapi.Environment) string {
	if env.Name == nil {
		return "-"
	}
	return strings.Join(append([]string{*env.Name}, env.Aliases...), ", ")
}

func stateOf(env dbusapi.Environment) string {
	if env.Packed {
		return "Built (dropped), packed"
	}
	if env.RefCount == 0 && env.State == dbusapi.Built {
		return "Built (dropped)"
	}
	return string(env.State)
}

func runInspect(in *invocation) error {
	if in.Bool("packages") || in.Bool("cyclonedx") {
		return runInspectPackages(in)
	}

	env, err := in.daemon.Inspect(in.ctx, in.arg(0))
	if err != nil {
		return err
	}
	return show(in, env, func() {
		rows := [][]string{
			{"name", namesOf(env.Environment)}, {"env_id", string(env.EnvID)}, {"state", stateOf(env.Environment)},
			{"size", humanize.Bytes(env.SizeBytes)}, {"created_at", env.CreatedAt}, {"updated_at", env.UpdatedAt},
			{"ref_count", fmt.Sprint(env.RefCount)}, {"verifiable", fmt.Sprint(env.Verifiable)}, {"has_changes", fmt.Sprint(env.HasChanges)},
			{"manifest_hash", string(env.ManifestHash)}, {"base_layer", string(env.BaseLayer)},
		}
		if env.ContentID != "" {
			rows = append(rows, []string{"content_id", string(env.ContentID)})
		}
		for _, volume := range env.Volumes {
			rows = append(rows, []string{"volume", volume.Path + " (" + humanize.Bytes(volume.SizeBytes) + ")"})
		}
		for _, layer := range env.DependencyLayers {
			rows = append(rows, []string{"dependency_layer", string(layer)})
		}
		if env.PolicyLayer != nil {
			rows = append(rows, []string{"policy_layer", string(*env.PolicyLayer)})
		}
		for _, snapshot := range env.Snapshots {
			rows = append(rows, []string{"snapshot", string(snapshot)})
		}
		for _, origin := range env.Origins {
			rows = append(rows, []string{"origin", origin.Name + " on " + origin.Remote})
		}
		if env.Signer != "" {
			rows = append(rows, []string{"signer", env.Signer})
		}
		if env.Rootfs != "" {
			rows = append(rows, []string{"rootfs", env.Rootfs})
		}
		rows = append(rows, updateRows(env)...)
		ui.Table(append(rows, processRows(env.Processes)...))
	})
}

func runRename(in *invocation) error {
	env, err := in.daemon.Rename(in.ctx, in.arg(0), in.arg(1))
	if err != nil {
		return err
	}
	return show(in, env, func() { ui.Say("%s is now called %s", env.EnvID.Short(), in.arg(1)) })
}

func runRemove(in *invocation) error {
	removal, err := in.daemon.Remove(in.ctx, in.arg(0), dbusapi.RemoveOptions{Force: in.Bool("force")})
	if err != nil {
		return err
	}
	return show(in, removal, func() {
		if removal.KeptAs != "" {
			ui.Say("removed the name %s; the environment stays as %s", in.arg(0), removal.KeptAs)
		} else {
			ui.Say("removed %s (%s); `karapacectl gc` frees its space", in.arg(0), removal.EnvID.Short())
		}
	})
}

// stateCommand sets a state. One that undoes another leaves any different state alone.
func stateCommand(name, usage string, undoes, state dbusapi.State) *cli.Command {
	action := func(in *invocation) error {
		if undoes != "" {
			now, err := in.daemon.Inspect(in.ctx, in.arg(0))
			if err != nil {
				return err
			}
			if now.State != undoes && now.State != state {
				return exit.Usage("%s is %s, not %s", now.Label(), now.State, undoes)
			}
		}
		env, err := in.daemon.SetState(in.ctx, in.arg(0), state)
		if err != nil {
			return err
		}
		label := env.Label()
		if slices.Contains(env.Aliases, in.arg(0)) {
			label = in.arg(0)
		}
		return show(in, env, func() { ui.Say("%s is %s", label, env.State) })
	}
	return &cli.Command{
		Name: name, ArgsUsage: "ENV", Usage: usage, Action: connected(action),
		Category: managing, UsageText: examples("dev"),
	}
}
