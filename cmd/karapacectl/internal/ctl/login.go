package ctl

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/textfile"
)

func loginCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "login", ArgsUsage: "[REMOTE]", Usage: "check credentials for a remote and keep them",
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
			return show(in, remote, func() { say("logged in to %s (%s)", remote.Name, remote.URL) })
		}),
	}, {
		Name: "logout", ArgsUsage: "[REMOTE]", Usage: "forget the credentials for a remote",
		Action: connected(func(in *invocation) error {
			remote, err := in.daemon.Logout(in.ctx, in.arg(0))
			if err != nil {
				return err
			}
			return show(in, remote, func() { say("logged out of %s (%s)", remote.Name, remote.URL) })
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
		err = usageError("give either --username or --token-stdin")
	case c.Username != "":
		c.Password, err = in.readSecret("password")
	case required || in.Bool("token-stdin"):
		c.Token, err = in.readSecret("token")
	}
	return c, err
}

func (in *invocation) readSecret(what string) (string, error) {
	read, stdin := func() ([]byte, error) { return io.ReadAll(io.LimitReader(os.Stdin, 64<<10)) }, int(os.Stdin.Fd())
	if state, err := term.GetState(stdin); err == nil {
		fmt.Fprintf(os.Stderr, "%s: ", what)
		defer fmt.Fprintln(os.Stderr)
		defer func() { _ = term.Restore(stdin, state) }() // Also after Ctrl-C, which leaves the read behind.
		read = func() ([]byte, error) { return term.ReadPassword(stdin) }
	}
	var raw []byte
	done := make(chan error, 1)
	go func() {
		var err error
		if raw, err = read(); err == nil {
			raw, err = textfile.Decode(raw)
		}
		done <- err
	}()
	select {
	case <-in.ctx.Done():
		return "", in.ctx.Err()
	case err := <-done:
		if err != nil {
			return "", usageError("cannot read the %s: %v", what, err)
		}
	}
	secret := strings.TrimRight(string(raw), "\n")
	if secret == "" {
		return "", usageError("the %s is empty; type it, or pipe it in", what)
	}
	return secret, nil
}
