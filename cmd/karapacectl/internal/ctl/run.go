package ctl

import (
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/personal"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", ArgsUsage: "ENV [-- COMMAND...]", Usage: "open a shell or run a command inside an environment",
		Description: "You are root inside, and what you change stays in the environment. The current directory\n" +
			"and the network are shared; nothing else of the host is, unless you ask. What the command\n" +
			"leaves in the background ends with it.",
		Flags: insideFlags(
			&cli.StringFlag{Name: "user", Aliases: []string{"u"}, Usage: "run as the environment's user `NAME`"},
			&cli.BoolFlag{Name: "one-user", Usage: "make all users one, for a service that was imported"}),
		Action: connected(runClosed),
	}
}

func runClosed(in *invocation) error {
	return runInside(in, in.arg(0), in.Args().Tail(), func(spec *sandbox.Spec, lease dbusapi.Lease, asked requested) error {
		spec.User = in.String("user")
		spec.OneUser = in.Bool("one-user")
		spec.NoNetwork = in.Bool("no-network") || lease.NoNetwork && !in.Bool("network")

		if !in.Bool("no-cwd") {
			if bind, err := sandbox.CurrentDirectory(in.daemon.Daemon.Store); err == nil {
				spec.Binds, spec.StartDir = append(spec.Binds, bind), bind.Path
			} else if len(spec.Command) == 0 {
				note("%v", err)
			}
		}

		shareHardware(in, spec, lease)
		asked.addTo(spec)
		if display, chosen := asked.variable("DISPLAY"); chosen {
			spec.ShareDisplay(display)
		}

		return nil
	})
}

// shareHardware gives what the manifest asks for, with the same consent as its mounts.
func shareHardware(in *invocation, spec *sandbox.Spec, lease dbusapi.Lease) {
	if in.Bool("allow-mounts") {
		personal.ShareHardware(spec, lease.GPU, lease.Audio)
		return
	}

	var wanted []string
	if lease.GPU {
		wanted = append(wanted, "the GPU")
	}
	if lease.Audio {
		wanted = append(wanted, "sound")
	}
	if wanted != nil {
		note("%s asks for %s, which is not shared; --allow-mounts agrees to it", lease.Label, strings.Join(wanted, " and "))
	}
}
