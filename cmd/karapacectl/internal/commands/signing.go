package commands

import (
	"cmp"
	"os"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/sshsig"
	"karapace.org/karapace/internal/textfile"
)

func signingCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "trust", ArgsUsage: "REMOTE [KEY_FILE]", Action: namedRemote(runTrust),
		UsageText: examples("team lead.pub"),
		Usage:     "take only tags signed by these SSH keys; without a file, list them",
	}, {
		Name: "untrust", ArgsUsage: "REMOTE [KEY]", Action: namedRemote(runUntrust), UsageText: examples("team --all"),
		Usage: "withdraw a key, given by its file, its fingerprint or its name",
		Flags: []cli.Flag{&cli.BoolFlag{Name: "all", Usage: "withdraw every key, and take unsigned tags again"}},
	}, {
		Name: "sign", ArgsUsage: "REMOTE [KEY_FILE]", Action: namedRemote(runSetSigningKey),
		UsageText: examples("team ~/.ssh/id_ed25519"),
		Usage:     "sign every push to a remote with this SSH key; without a file, show it",
		Flags:     []cli.Flag{&cli.BoolFlag{Name: "off", Usage: "stop signing"}},
	}}
}

// signPush signs here and not in the daemon, since the agent, the terminal and the key's file are the user's.
func (in *invocation) signPush(opts *dbusapi.PushOptions) error {
	path := in.String("sign")
	switch {
	case in.IsSet("sign") && (path == "" || opts.NoSign):
		return exit.Usage("give either --sign with a key's file, or --no-sign")
	case opts.NoSign:
		return nil
	case path == "":
		// The push reports what is wrong with the remote, and refuses to go unsigned if it has a key.
		signing, _ := in.daemon.Signing(in.ctx, opts.Remote)
		configured, hasKey := hostpath.FromText(signing.SigningKey)
		if !hasKey {
			return nil
		}
		path = configured
	}

	statement, err := in.daemon.Statement(in.ctx, in.arg(0), opts.Tag)
	if err != nil {
		return err
	}

	opts.SignedAt = statement.SignedAt
	opts.Signature, err = in.sign(path, statement.Namespace, statement.Text)
	return err
}

func (in *invocation) sign(path, namespace, text string) (string, error) {
	key := sshsig.KeyFile{Path: path, Agent: os.Getenv("SSH_AUTH_SOCK")}
	if term.IsTerminal(int(os.Stdin.Fd())) {
		key.Passphrase = func() (string, error) { return ui.AskSecret(in.ctx, "passphrase") }
	}

	signature, err := key.Sign(in.ctx, namespace, []byte(text))
	if in.ctx.Err() != nil {
		return "", in.ctx.Err()
	}
	if err != nil {
		return "", exit.Usage("cannot sign: %v", err)
	}
	return signature, nil
}

// readSigners parses a file here, so that a private key given by mistake never crosses the bus.
func readSigners(path string) (text string, signers []sshsig.AllowedSigner, err error) {
	data, err := textfile.Read(path)
	if err != nil {
		return "", nil, exit.Usage("%v; give an SSH public key, or an allowed-signers file", err)
	}

	signers, err = sshsig.ParseSigners(string(data))
	if err != nil {
		return "", nil, exit.Usage("%s: %v", path, err)
	}
	if len(signers) == 0 {
		return "", nil, exit.Usage("%s has no key in it; give an SSH public key, or an allowed-signers file", path)
	}
	return string(data), signers, nil
}

func runTrust(in *invocation, remote dbusapi.RemoteOptions) error {
	if in.NArg() == 1 {
		signing, err := in.daemon.Signing(in.ctx, remote.Remote)
		return showTrust(in, signing, err)
	}

	keys, _, err := readSigners(in.arg(1))
	if err != nil {
		return err
	}

	signing, err := in.daemon.Trust(in.ctx, remote.Remote, keys)
	return showTrust(in, signing, err)
}

func runUntrust(in *invocation, remote dbusapi.RemoteOptions) error {
	opts := dbusapi.UntrustOptions{All: in.Bool("all")}
	if info, err := os.Stat(in.arg(1)); err == nil && !info.IsDir() {
		_, signers, err := readSigners(in.arg(1))
		if err != nil {
			return err
		}
		for _, signer := range signers {
			opts.Keys = append(opts.Keys, sshsig.Fingerprint(signer.Key))
		}
	} else if in.NArg() > 1 {
		opts.Keys = []string{in.arg(1)}
	}

	signing, err := in.daemon.Untrust(in.ctx, remote.Remote, opts)
	return showTrust(in, signing, err)
}

func showTrust(in *invocation, signing dbusapi.Signing, err error) error {
	if err != nil {
		return err
	}

	return show(in, signing, func() {
		switch {
		case !signing.Required:
			ui.Say("the tags of %s need no signature", signing.URL)
			return
		case len(signing.Keys) == 0:
			ui.Say("no key is trusted for %s, so every tag is refused", signing.URL)
			ui.Note("`karapacectl remote untrust %s --all` takes unsigned tags again", signing.Remote)
			return
		}

		ui.Say("the tags of %s must be signed by one of these keys:", signing.URL)
		rows := [][]string{{"NAME", "FINGERPRINT", "TYPE", "OPTIONS"}}
		for _, key := range signing.Keys {
			rows = append(rows, []string{key.Name, key.Fingerprint, key.Type, cmp.Or(key.Options, "-")})
		}
		ui.Table(rows)
	})
}

func runSetSigningKey(in *invocation, remote dbusapi.RemoteOptions) (err error) {
	var signing dbusapi.Signing
	switch {
	case in.NArg() > 1 && in.Bool("off"):
		return exit.Usage("give either a key's file or --off")
	case in.NArg() > 1:
		signing, err = in.setSigningKey(remote.Remote, in.arg(1))
	case in.Bool("off"):
		signing, err = in.daemon.SetSigningKey(in.ctx, remote.Remote, "")
	default:
		signing, err = in.daemon.Signing(in.ctx, remote.Remote)
	}
	if err != nil {
		return err
	}

	return show(in, signing, func() {
		if signing.SigningKey == "" {
			ui.Say("pushes to %s are not signed", signing.URL)
		} else {
			ui.Say("pushes to %s are signed with %s", signing.URL, signing.SigningKey)
		}
	})
}

func (in *invocation) setSigningKey(remote, path string) (dbusapi.Signing, error) {
	if err := (sshsig.KeyFile{Path: path}).Check(); err != nil {
		return dbusapi.Signing{}, exit.Usage("%v", err)
	}

	absolute, err := hostpath.Absolute(path)
	if err != nil {
		return dbusapi.Signing{}, err
	}
	return in.daemon.SetSigningKey(in.ctx, remote, absolute)
}
