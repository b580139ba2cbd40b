package commands

import (
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func loginCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "login", ArgsUsage: "[REMOTE]", Usage: "check credentials for a remote and keep them",
		Category: sharing, UsageText: examples("team", "team --username ci"),
		Description: "It asks for a token, or with --username for a password, and reads it from standard input\nif that is not a terminal. A secret is never an argument, where other users could see it.",
		Flags:       credentialFlags(),
		Action: connected(func(in *invocation) (err error) {
			var opts dbusapi.LoginOptions
			if opts.RemoteOptions, err = in.remoteOptions(in.arg(0)); err != nil {
				return err
			}
			if opts.Credentials, err = in.credentials(true); err != nil {
				return err
			}
			remote, err := in.daemon.Login(in.ctx, opts)
			if err != nil {
				return err
			}
			return show(in, remote, func() { ui.Say("logged in to %s (%s)", remote.Name, remote.URL) })
		}),
	}, {
		Name: "logout", ArgsUsage: "[REMOTE]", Usage: "forget the credentials for a remote",
		Category: sharing, UsageText: examples("team"),
		Action: connected(func(in *invocation) error {
			remote, err := in.daemon.Logout(in.ctx, in.arg(0))
			if err != nil {
				return err
			}
			return show(in, remote, func() { ui.Say("logged out of %s (%s)", remote.Name, remote.URL) })
		}),
	}}
}

func credentialFlags(others ...cli.Flag) []cli.Flag {
	return append(others,
		&cli.StringFlag{Name: "username", Aliases: []string{"u"}, Usage: "log in as `USER`, with a password that is asked for or piped in"},
		&cli.BoolFlag{Name: "token-stdin", Usage: "use a token that is asked for or piped in"})
}

// credentials reads the secret that the flags call for. If they call for none and one is required, it is a token.
func (in *invocation) credentials(required bool) (c dbusapi.Credentials, err error) {
	switch c.Username = in.String("username"); {
	case c.Username != "" && in.Bool("token-stdin"):
		err = exit.Usage("give either --username or --token-stdin")
	case c.Username != "":
		c.Password, err = ui.AskSecret(in.ctx, "password")
	case required || in.Bool("token-stdin"):
		c.Token, err = ui.AskSecret(in.ctx, "token")
	}
	return c, err
}
