package inside

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/personal"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
)

// Enter is the open door: the command runs as the user, with the chosen parts of the host.
func (v Visit) Enter(ctx context.Context, chosen personal.Choices, remember bool) error {
	return v.start(ctx, func(spec *sandbox.Spec, lease dbusapi.Lease, asked requested) error {
		config, err := os.UserConfigDir()
		if err != nil {
			return err
		}
		settings := personal.Settings{Dir: filepath.Join(config, "karapace"), Name: lease.Label, ID: lease.EnvID}
		// Only a folder that exists can be hidden, and an environment must not write its own settings.
		_ = os.MkdirAll(settings.Dir, 0o700)

		choices, err := allChoices(settings, lease, chosen, remember)
		if err != nil {
			return err
		}
		reach, err := personal.Apply(spec, choices)
		if err != nil {
			return err
		}

		if !v.NoCwd {
			if shared, err := personal.ShareProject(spec, v.Daemon.Daemon.Store); shared != "" {
				reach = append(reach, personal.FolderPrefix+shared)
			} else if err != nil && len(spec.Command) == 0 {
				ui.Note("%v", err)
			}
		}

		asked.addTo(spec)
		for _, bind := range asked.binds {
			spec.Person.Grants += fmt.Sprintf(" %#v", bind)
			reach = append(reach, personal.FolderPrefix+bind.Host)
		}

		v.introduce(ctx, settings, reach)

		return nil
	})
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
	ui.Note("`--without PART --remember` turns a part off for good, and `karapacectl run` gives only a folder and the network")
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
