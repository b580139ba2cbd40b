package commands

import (
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

// consentFlags are those of every command that carries the user's work to another version.
func consentFlags(others ...cli.Flag) []cli.Flag {
	return append(others,
		&cli.BoolFlag{Name: "allow-stranding",
			Usage: "go on even if a package, a database or a program of yours would stop working"},
		&cli.BoolFlag{Name: "allow-network",
			Usage: "let the package manager use the network in spite of network_isolation"})
}

func showStranded(items []dbusapi.Stranded) {
	for _, item := range items {
		ui.Say("  %s", item.Message)
		ui.Say("    %s", item.Advice)
	}
}

// consents asks whether to go on with what the daemon has refused, and after a yes sets the option that allows it.
// Without somebody to answer, that is no.
func (in *invocation) consents(name string, needsNetwork bool, allowNetwork, allowStranding *bool) bool {
	question, option := "Nothing has changed yet. Go on with %s all the same?", allowStranding
	if needsNetwork {
		question = "%s has network_isolation. Let its package manager use the network, to install your packages again?"
		option = allowNetwork
	}
	if in.Bool("json") || in.Bool("background") || !ui.Confirm(in.ctx, question, name) {
		return false
	}

	*option = true
	return true
}
