package commands

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

const manifestName = "karapace.toml"

func buildCommand() *cli.Command {
	return &cli.Command{
		Name: "build", ArgsUsage: "[FILE]", Usage: "make an environment from a project's karapace.toml",
		Category: mostNeeded, UsageText: examples("", "--update", "--locked --name dev"),
		Description: "FILE is the manifest or its folder; the default is karapace.toml here. The exact base and packages\n" +
			"go to karapace.lock beside it, and later builds keep to them. A rebuild carries your changes over.",
		Flags: jobFlags(
			&cli.StringFlag{Name: "name", Usage: "call the environment `NAME`", DefaultText: "as before, or the folder's"},
			&cli.BoolFlag{Name: "locked", Usage: "fail if the lock would change"},
			&cli.BoolFlag{Name: "update", Usage: "take the newest base and packages, and print what changed"},
			&cli.BoolFlag{Name: "offline", Usage: "use only the cache, and no network"},
			&cli.BoolFlag{Name: "no-cache", Usage: "run every step again"},
			&cli.StringSliceFlag{
				Name: "secret", Usage: "lend the steps a secret: `NAME[=FILE]`; without a file, your variable NAME", KeepSpace: true,
			},
			&cli.StringSliceFlag{Name: "without", Usage: "leave out your own change to `PACKAGE`; may be repeated"},
			&cli.BoolFlag{Name: "plain-http", Usage: "allow a registry without TLS"},
			&cli.StringFlag{Name: "limit-rate", Usage: "download the base with at most `RATE` bytes a second, such as 500k or 2M"},
			stallFlag()),
		Action: connected(runBuild),
	}
}

func runBuild(in *invocation) error {
	opts, err := buildOptions(in)
	if err != nil {
		return err
	}
	folder, file, err := openProject(in.arg(0))
	if err != nil {
		return err
	}
	defer folder.Close()

	job, reader, err := startPiped(func(output *os.File) (*dbusapi.Job[dbusapi.BuildResult], error) {
		return in.daemon.Build(in.starting(), folder, file, output, opts)
	})
	if err != nil {
		return err
	}
	defer reader.Close()
	if in.Bool("detach") {
		return showDetached(in, job.ID)
	}

	log := ui.NewBuildLog(reader, in.Bool("quiet"))
	result, failure := ui.AwaitWith(in.ctx, in.daemon, job, log.Progress)
	log.Finish(failure)

	return errors.Join(failure, showBuild(in, result, failure))
}

func buildOptions(in *invocation) (dbusapi.BuildOptions, error) {
	opts := dbusapi.BuildOptions{
		JobOptions: in.jobOptions(), Name: in.String("name"), Without: in.StringSlice("without"),
		Locked: in.Bool("locked"), Update: in.Bool("update"), Offline: in.Bool("offline"),
		NoCache: in.Bool("no-cache"), PlainHTTP: in.Bool("plain-http"),
	}
	if in.IsSet("name") && opts.Name == "" {
		return opts, exit.Usage("--name is empty; give a name, or leave the flag out")
	}

	for _, text := range in.StringSlice("secret") {
		secret, err := readSecret(text)
		if err != nil {
			return opts, err
		}
		opts.Secrets = append(opts.Secrets, secret)
	}

	var err error
	opts.RemoteOptions, err = in.remoteOptions("")
	return opts, err
}

// secretReadLimit only keeps an endless file out of memory. The daemon has the limit that counts, which is lower.
const secretReadLimit = 1 << 20

// readSecret reads NAME[=FILE]. Its errors do not quote FILE, which may be the secret itself.
func readSecret(text string) (dbusapi.Secret, error) {
	name, path, hasFile := strings.Cut(text, "=")
	if !hasFile {
		value, set := os.LookupEnv(name)
		if !set {
			return dbusapi.Secret{}, exit.Usage("--secret names a variable that is not set; export it, or write --secret NAME=FILE")
		}
		return dbusapi.Secret{Name: name, Content: []byte(value)}, nil
	}

	// A shell may leave the ~ in NAME=~/file alone.
	if rest, inHome := strings.CutPrefix(path, "~/"); inHome {
		path = filepath.Join(os.Getenv("HOME"), rest)
	}
	content, err := readStart(path, secretReadLimit)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = exit.Usage("cannot read the file of the secret %s: %v; write --secret %[1]s=FILE", name, cause.Err)
	}
	return dbusapi.Secret{Name: name, Content: content}, err
}

func readStart(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()

	return io.ReadAll(io.LimitReader(file, limit))
}

// openProject takes the path of a manifest, that of its folder, or "" for the current folder.
func openProject(path string) (folder *os.File, file string, err error) {
	dir, file := filepath.Split(path)
	if info, err := os.Stat(path); path == "" || err == nil && info.IsDir() {
		dir, file = path, manifestName
	}
	if dir == "" {
		dir = "."
	}

	// With a slash at the end, only a folder can be opened.
	folder, err = openSource(strings.TrimSuffix(dir, "/") + "/")
	return folder, file, err
}

// showBuild tells of a new lock even if a later step failed, since the next build would have no changes to print.
func showBuild(in *invocation, result dbusapi.BuildResult, failure error) error {
	if result.Summary == "" || failure != nil && in.Bool("json") {
		return nil
	}

	defer ui.Notes(result.Outcome)
	return show(in, result, func() {
		showPackages(result.Packages)
		ui.Say("%s", result.Summary)
		showCarried(result.Merged, result.Conflicts)
	})
}
