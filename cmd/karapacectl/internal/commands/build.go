package commands

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/recipe"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func buildCommand() *cli.Command {
	return &cli.Command{
		Name: "build", ArgsUsage: "[FILE]", Category: mostNeeded,
		Usage:     "make an environment from a karapace.toml, a devcontainer.json or a Dockerfile",
		UsageText: examples("", "--update", "--locked --name dev", "ci/Dockerfile --target dev --context ."),
		Description: "FILE is one of those or a project's folder; the default is the first of them that is here.\n" +
			"The last two need podman or docker. A manifest's exact base and packages go to karapace.lock\n" +
			"beside it, and later builds keep to them. A rebuild carries your changes over.",
		Flags: jobFlags(consentFlags(
			&cli.StringFlag{Name: "name", Usage: "call the environment `NAME`", DefaultText: "as before, or the folder's"},
			&cli.BoolFlag{Name: "locked", Usage: "fail if the lock would change"},
			&cli.BoolFlag{Name: "update", Usage: "take the newest base and packages, and print what changed"},
			&cli.BoolFlag{Name: "offline", Usage: "use only the cache, and no network"},
			&cli.BoolFlag{Name: "no-cache", Usage: "run every step again"},
			&cli.StringSliceFlag{
				Name: "secret", Usage: "lend the steps a secret: `NAME[=FILE]`; without a file, your variable NAME", KeepSpace: true,
			},
			&cli.StringSliceFlag{Name: "build-arg", Usage: "give the Dockerfile `NAME[=VALUE]`", KeepSpace: true},
			&cli.StringFlag{Name: "target", Usage: "build the Dockerfile up to `STAGE`"},
			&cli.StringFlag{Name: "context", Usage: "let the Dockerfile copy from `DIR`", DefaultText: "its folder"},
			&cli.StringSliceFlag{Name: "without", Usage: "leave out your own change to `PACKAGE`; may be repeated"},
			plainHTTPFlag(),
			&cli.StringFlag{Name: "limit-rate", Usage: "download the base with at most `RATE` bytes a second, such as 500k or 2M"},
			stallFlag())...),
		Action: connected(runBuild),
	}
}

type buildJob = *dbusapi.Job[dbusapi.BuildResult]

func runBuild(in *invocation) error {
	opts, err := buildOptions(in)
	if err != nil {
		return err
	}
	return build(in, opts)
}

func build(in *invocation, opts dbusapi.BuildOptions) error {
	project, err := findProject(in)
	if err != nil {
		return err
	}
	// With a slash at the end, only a folder can be opened.
	folder, err := openSource(strings.TrimSuffix(project.Folder, "/") + "/")
	if err != nil {
		return err
	}
	defer folder.Close()

	// The system daemon refuses, and says why, before an engine has worked in vain.
	if project.Recipe != nil && !in.daemon.Daemon.System {
		return buildRecipe(in, project, folder, opts)
	}
	return followBuild(in, opts, func(output *os.File) (buildJob, error) {
		return in.daemon.Build(in.starting(), folder, project.File, output, opts)
	})
}

// findProject also lays the command line's choices over a recipe's.
func findProject(in *invocation) (recipe.Project, error) {
	project, err := recipe.Find(in.arg(0))
	if err != nil {
		return project, err
	}
	r := project.Recipe
	if r == nil {
		if in.IsSet("build-arg") || in.IsSet("target") || in.IsSet("context") {
			err = exit.Usage("--build-arg, --target and --context are for a Dockerfile or a devcontainer.json, "+
				"and the base in %s is neither; leave them out", project.File)
		}
		return project, err
	}

	for _, setting := range in.StringSlice("build-arg") {
		if err := r.SetArgument(setting); err != nil {
			return project, exit.Usage("--build-arg %v", err)
		}
	}
	r.Target = cmp.Or(in.String("target"), r.Target)
	if in.IsSet("context") {
		r.Context, err = filepath.Abs(in.String("context"))
	}
	return project, err
}

// buildRecipe has the user's engine build the base here, with their logins and their cache,
// and hands the daemon the image.
func buildRecipe(in *invocation, project recipe.Project, folder *os.File, opts dbusapi.BuildOptions) error {
	if !project.IsManifest() {
		ui.Note("building from %s", project.File)
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return err
	}
	defer reader.Close()

	log := ui.NewBuildLog(reader, in.Bool("quiet"))
	image, notes, err := project.Build(in.ctx, opts, writer)
	_ = writer.Close()
	log.Finish(err)
	ui.Notes(dbusapi.Outcome{Notes: notes})
	if err != nil {
		return err
	}

	archive, finish, err := image.Save()
	if err != nil {
		return err
	}
	err = followBuild(in, opts, func(output *os.File) (buildJob, error) {
		defer archive.Close() // The daemon has its own copy.
		return in.daemon.BuildOnImage(in.starting(), folder, project.File, archive, output,
			dbusapi.BuildOnImageOptions{BuildOptions: opts, ImageID: image.ID, NoManifest: !project.IsManifest()})
	})
	if err == nil && in.Bool("detach") {
		return nil // The engine writes on.
	}
	if complaint := finish(); err != nil && complaint != "" {
		return fmt.Errorf("the image could not be saved: %s", complaint)
	}
	return err
}

// followBuild builds again if the job needs a consent that the user then gives.
func followBuild(in *invocation, opts dbusapi.BuildOptions, start func(output *os.File) (buildJob, error)) error {
	job, reader, err := startPiped(start)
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

	if err := showBuild(in, result, failure); err != nil || !errors.Is(failure, dbusapi.NeedsConsent) {
		return errors.Join(failure, err)
	}
	if !in.consents(result.Name, result.NeedsNetwork, &opts.AllowNetwork, &opts.AllowStranding) {
		return failure
	}

	// The lock is written and the layers are cached, so only the carrying is done again.
	opts.Update, opts.NoCache = false, false
	return build(in, opts)
}

func buildOptions(in *invocation) (dbusapi.BuildOptions, error) {
	opts := dbusapi.BuildOptions{
		JobOptions: in.jobOptions(), Name: in.String("name"), Without: in.StringSlice("without"),
		Locked: in.Bool("locked"), Update: in.Bool("update"), Offline: in.Bool("offline"),
		NoCache: in.Bool("no-cache"), PlainHTTP: in.Bool("plain-http"),
		AllowStranding: in.Bool("allow-stranding"), AllowNetwork: in.Bool("allow-network"),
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

	content, err := readStart(expandHome(path), secretReadLimit)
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
		if failure != nil {
			showStranded(result.Stranded)
		}
	})
}
