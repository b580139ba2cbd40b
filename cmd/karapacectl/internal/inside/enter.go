package inside

import (
	"context"
	"fmt"
	"slices"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/offers"
	"karapace.org/karapace/cmd/karapacectl/internal/personal"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
)

// Enter is the open door: the command runs as the user, with the chosen parts of the host.
func (v Visit) Enter(ctx context.Context, chosen personal.Choices, remember bool) error {
	return v.start(ctx, func(spec *sandbox.Spec, lease dbusapi.Lease, asked requested) error {
		dir, err := settingsFolder()
		if err != nil {
			return err
		}
		settings := personal.Settings{Dir: dir, Name: lease.Label, ID: lease.EnvID}

		chosen.Binds = asked.binds
		choices, err := allChoices(settings, lease, chosen, remember)
		if err != nil {
			return err
		}
		reach, err := personal.Apply(spec, choices)
		if err != nil {
			return err
		}

		if asked.binds, err = v.foldersFor(spec, lease, choices); err != nil {
			return err
		}
		asked.addTo(spec)
		if _, hasBus := asked.variable("DBUS_SESSION_BUS_ADDRESS"); hasBus {
			personal.UseSessionBus(spec)
		}

		spec.Person.Extras = append(spec.Person.Extras, asked.variables...)
		for _, bind := range asked.binds {
			spec.Person.Extras = append(spec.Person.Extras, fmt.Sprint(bind.ReadOnly, bind.Host))
			reach = append(reach, personal.FolderPrefix+bind.Host)
		}
		v.introduce(ctx, settings, reach)

		if !v.Quiet {
			offers.Remind(ctx, v.Daemon, lease)
		}
		return nil
	})
}

// foldersFor returns what is shared beyond the parts: the project, the manifest's mounts, and the user's binds.
func (v Visit) foldersFor(spec *sandbox.Spec, lease dbusapi.Lease, choices personal.Choices) ([]sandbox.Bind, error) {
	var project []sandbox.Bind
	if !v.NoCwd {
		var err error
		if project, err = personal.ProjectBinds(spec); err != nil {
			noteUnshared(spec, err)
		}
	}

	mounts, err := v.manifestMounts(spec, lease)
	if err != nil {
		return nil, err
	}
	own, err := presentBinds(choices.Binds)

	return slices.Concat(project, mounts, own), err
}

// introduce tells the user, once, what an environment that somebody else made can reach.
func (v Visit) introduce(ctx context.Context, settings personal.Settings, reach []string) {
	source, err := v.Daemon.Provenance(ctx, string(settings.ID))
	if err != nil {
		source = "a source that the daemon cannot name" // It may still be that of 0.1.0.
	}
	if source == "" || len(reach) == 0 || !settings.FirstEntry(source, reach) {
		return
	}

	ui.Note("%s came from %s. Its programs will be able to reach:", settings.Name, source)
	for _, what := range reach {
		ui.Note("  %s", what)
	}
	ui.Note("`--without PART --remember` turns a part off for good, " +
		"and `karapacectl run` gives only a folder and the network")
}

// allChoices puts the command line's over the remembered ones, and those over the manifest's.
func allChoices(
	settings personal.Settings, lease dbusapi.Lease, chosen personal.Choices, remember bool,
) (personal.Choices, error) {
	if remember {
		if err := settings.Remember(chosen); err != nil {
			return chosen, fmt.Errorf("remember the choices: %w", err)
		}
	}

	remembered, err := settings.Load()
	if err != nil {
		return chosen, exit.Usage("%v", err)
	}

	var manifest personal.Choices
	if lease.NoNetwork {
		manifest.Parts = map[personal.Part]bool{personal.Network: false}
	}

	return manifest.Then(remembered).Then(chosen), nil
}
