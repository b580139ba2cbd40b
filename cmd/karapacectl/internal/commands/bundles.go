package commands

import (
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

const maxKeyring = 8 << 20

func bundleCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "bundle", Usage: "move CNAB bundles to and from remotes", Category: sharing,
		Subcommands: []*cli.Command{{
			Name: "push", ArgsUsage: "FILE", Usage: "send a bundle.json, which may be clear-signed, or a thick bundle's .tgz",
			UsageText: examples("bundle.json"),
			Flags:     jobFlags(linkFlags()...), Action: withRemote(pushBundle),
		}, {
			Name: "pull", ArgsUsage: "BUNDLE DEST", Usage: "fetch NAME[@VERSION], or a repository's URL[@VERSION], into a new file or -",
			UsageText: examples("shop@1.2.0 bundle.tgz"),
			Flags: jobFlags(linkFlags(
				&cli.BoolFlag{Name: "thin", Usage: "fetch only the descriptor of a thick bundle"},
				&cli.StringFlag{Name: "keyring", Usage: "trust the OpenPGP keys in `FILE`", DefaultText: "keyring.asc beside remotes.toml", TakesFile: true},
				&cli.BoolFlag{Name: "ignore-signature", Usage: "go on although the signature is bad, unknown or missing"})...),
			Action: withRemote(pullBundle),
		}},
	}, {
		Name: "search", ArgsUsage: "WORDS...", Usage: "find environments, images, packages and bundles on the remotes",
		Category: sharing, UsageText: examples("python"),
		Flags:  []cli.Flag{&cli.StringFlag{Name: "remote", Usage: "ask only `REMOTE`", DefaultText: "every configured remote"}},
		Action: withRemote(runSearch),
	}}
}

func pushBundle(in *invocation, remote dbusapi.RemoteOptions) error {
	source, err := openSource(in.arg(0))
	if err != nil {
		return err
	}
	defer source.Close()
	job, err := in.daemon.PushBundle(in.starting(), source, dbusapi.PushBundleOptions{JobOptions: in.jobOptions(), RemoteOptions: remote})
	return follow(in, job, err)
}

func pullBundle(in *invocation, remote dbusapi.RemoteOptions) (err error) {
	opts := dbusapi.PullBundleOptions{JobOptions: in.jobOptions(), Thin: in.Bool("thin"), IgnoreSignature: in.Bool("ignore-signature")}
	opts.RemoteOptions = remote
	if in.IsSet("keyring") {
		if opts.Keyring, err = readKeyring(in.String("keyring")); err != nil {
			return err
		}
	}
	return writeTo(in, in.arg(1), false, func(dest *os.File) (*dbusapi.Job[dbusapi.BundleResult], error) {
		return in.daemon.PullBundle(in.starting(), in.arg(0), dest, opts)
	})
}

// readKeyring refuses an empty file, which the daemon would take for no keyring at all.
func readKeyring(path string) ([]byte, error) {
	file, err := openSource(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxKeyring+1))
	if err != nil || len(data) == 0 || len(data) > maxKeyring {
		return nil, exit.Usage("%s is not a keyring of 1 byte to %d MiB; write it with gpg --export --armor", path, maxKeyring>>20)
	}
	return data, nil
}

func runSearch(in *invocation, remote dbusapi.RemoteOptions) error {
	answer, err := in.daemon.Search(in.ctx, strings.Join(in.Args().Slice(), " "), remote)
	if err != nil {
		return err
	}
	for _, failure := range answer.Failures {
		ui.Note("%s", failure)
	}
	return show(in, answer, func() {
		rows := [][]string{{"REMOTE", "KIND", "NAME", "VERSION", "DESCRIPTION"}}
		for _, found := range answer.Results {
			if runes := []rune(found.Description); len(runes) > 60 {
				found.Description = string(runes[:59]) + "…"
			}
			rows = append(rows, []string{found.Remote, found.Kind, found.Name, found.Version, found.Description})
		}
		ui.List(rows, "nothing was found; a hub shows only what you may read, so `karapacectl login` may find more")
	})
}
