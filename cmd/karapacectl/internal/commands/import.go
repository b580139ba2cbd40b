package commands

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/logins"
	"karapace.org/karapace/store/layertar"
)

func importCommand() *cli.Command {
	flags := jobFlags(
		&cli.BoolFlag{Name: "keep-times", Usage: "keep modification times, so that the id depends on them"},
		&cli.BoolFlag{Name: "keep-owners", Usage: "keep the owners in a tar or an image, as its services need"},
		&cli.StringFlag{Name: "platform", Usage: "take the image for `OS/ARCH[/VARIANT]`", DefaultText: "this machine's"},
		plainHTTPFlag(), rateFlag(), stallFlag())
	return &cli.Command{
		Name: "import", ArgsUsage: "SOURCE NAME", Usage: "make an environment from a directory, a tar or a container image",
		Category: making, UsageText: examples("rootfs.tar.zst dev", "docker://registry.example.org/debian:12 dev"),
		Description: "SOURCE is a directory, a tar (plain, gzip, bzip2, xz or zstd), - for standard input, or an image:\n" +
			"docker://HOST/IMAGE:TAG, oci:DIR[:TAG], oci-archive:FILE[:TAG] or docker-archive:FILE[:TAG].\nIf NAME is in use, it moves to the new version.",
		Flags:  flags,
		Action: connected(runImport),
	}
}

// imageFileKinds are the prefixes of an image that is on the disk.
var imageFileKinds = []string{"oci", "oci-archive", "docker-archive"}

type importJob = *dbusapi.Job[dbusapi.ImportResult]

func runImport(in *invocation) error {
	opts := dbusapi.ImportOptions{
		JobOptions: in.jobOptions(), KeepTimes: in.Bool("keep-times"), KeepOwners: in.Bool("keep-owners"),
	}
	path := in.arg(0)
	start := func(source *os.File) (importJob, error) {
		return in.daemon.Import(in.starting(), source, in.arg(1), opts)
	}
	switch kind, rest, prefixed := strings.Cut(path, ":"); {
	case prefixed && kind == "docker":
		return fetchImage(in, strings.TrimPrefix(rest, "//"), opts)
	case prefixed && slices.Contains(imageFileKinds, kind):
		if strings.HasPrefix(rest, "//") {
			return exit.Usage("for an image in a registry write docker://HOST/IMAGE:TAG; for an environment there, use `karapacectl pull --remote oci://HOST/REPOSITORY`")
		}
		image := dbusapi.ImportImageOptions{ImportOptions: opts, Platform: in.String("platform")}
		path, image.Tag = splitTag(rest)
		start = func(source *os.File) (importJob, error) {
			return in.daemon.ImportImage(in.starting(), source, in.arg(1), image)
		}
	case opts.KeepOwners && isFolder(path):
		return exit.Usage("owners are kept only from a tar or an image; import a tar of the directory")
	case in.IsSet("platform"):
		return exit.Usage("--platform is for a container image, whose SOURCE begins with docker://, oci: or docker-archive:")
	}
	source, err := openSource(path)
	if err != nil {
		return err
	}
	defer source.Close()
	if info, err := source.Stat(); err == nil && info.IsDir() && in.daemon.Daemon.System {
		return importPacked(in, source, start)
	}
	job, err := start(source)
	return follow(in, job, err)
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// splitTag reads PATH[:TAG], where both may have colons in them: the path is the longest that exists.
func splitTag(text string) (path, tag string) {
	for end := len(text); end > 0; end = strings.LastIndexByte(text[:end], ':') {
		if _, err := os.Stat(text[:end]); err == nil || text[:end] == "-" {
			return text[:end], strings.TrimPrefix(text[end:], ":")
		}
	}
	return text, ""
}

func fetchImage(in *invocation, image string, common dbusapi.ImportOptions) (err error) {
	opts := dbusapi.FetchImageOptions{ImportOptions: common, Platform: in.String("platform"), PlainHTTP: in.Bool("plain-http")}
	if opts.RemoteOptions, err = in.remoteOptions(""); err != nil {
		return err
	}
	if opts.Credentials, err = registryLogin(in, image); err != nil {
		return err
	}
	job, err := in.daemon.FetchImage(in.starting(), image, in.arg(1), opts)
	return follow(in, job, err)
}

// registryLogin is found here: only the client has the user's variables,
// and the system daemon must not read their files.
func registryLogin(in *invocation, image string) (dbusapi.Credentials, error) {
	login, err := logins.Find(in.ctx, image, func(err error) { ui.Note("%v", err) })
	if err != nil {
		return dbusapi.Credentials{}, exit.Usage("%v", err)
	}
	return dbusapi.Credentials{Username: login.Username, Password: login.Password}, nil
}

// openSource opens a file that the user named, or standard input for "-".
func openSource(path string) (*os.File, error) {
	if path == "-" {
		if term.IsTerminal(int(os.Stdin.Fd())) {
			return nil, exit.Usage("standard input is a terminal; pipe a file in, or name one")
		}
		return os.Stdin, nil
	}
	file, err := os.Open(path)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, exit.Usage("cannot read %s: %v; check the path", path, cause.Err)
	}
	return file, err
}

// importPacked packs a directory here, with the user's own rights, for the system daemon.
func importPacked(in *invocation, dir *os.File, start func(*os.File) (importJob, error)) error {
	if in.Bool("detach") {
		return exit.Usage("--detach cannot leave a directory to the system daemon; import a tar of it")
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return err
	}
	job, err := start(reader)
	if err = errors.Join(err, reader.Close()); err != nil {
		return err
	}
	var report layertar.Report
	packed := make(chan error, 1)
	go func() {
		// After a failure the stream has no end mark, so the daemon refuses it.
		defer writer.Close()
		var err error
		report, err = layertar.Pack(in.starting(), writer, dir, layertar.Options{KeepTimes: in.Bool("keep-times")})
		packed <- err
	}()
	answer, err := await(in, job)
	if errors.Is(err, dbusapi.InvalidArgument) {
		if own := <-packed; own != nil && !errors.Is(own, syscall.EPIPE) {
			return exit.Usage("%v", own)
		}
	}
	if err != nil {
		return err
	}

	if err := <-packed; err != nil && !errors.Is(err, syscall.EPIPE) {
		return err
	}
	if omitted := report.Omitted(); omitted != "" {
		answer.Notes = append(answer.Notes, "left out: "+omitted)
	}
	if report.Warning != "" {
		answer.Notes = append(answer.Notes, report.Warning)
	}
	return showResult(in, answer)
}
