package commands

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/layertar"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", ArgsUsage: "ENV DEST",
		Usage:    "write an environment's files to a directory, a tar or a container image",
		Category: making, UsageText: examples("dev dev.tar.zst", "dev docker://registry.example.org/ci:1"),
		Description: "DEST is a new directory, FILE.tar, FILE.tar.zst, FILE.tar.gz, - for a tar on standard output,\n" +
			"or an image: docker://HOST/IMAGE:TAG, oci:DIR[:TAG], oci-archive:FILE[:TAG] or docker-archive:FILE[:TAG].\n" +
			"No file is overwritten.",
		Flags: jobFlags(
			&cli.BoolFlag{Name: "keep-owners", Usage: "give a tar's files their real owners, as an image's have"},
			plainHTTPFlag(), rateFlag(), stallFlag(), allowUncommittedFlag()),
		Action: connected(runExport),
	}
}

var tarSuffixes = map[string]dbusapi.Compression{
	".tar": dbusapi.Uncompressed, ".tar.zst": dbusapi.Zstd, ".tzst": dbusapi.Zstd, ".tar.gz": dbusapi.Gzip, ".tgz": dbusapi.Gzip,
}

// exportFormat goes by the name: what is not called like an archive is a directory.
func exportFormat(path string) (isDir bool, compression dbusapi.Compression, err error) {
	lower := strings.ToLower(path)
	for suffix, compression := range tarSuffixes {
		if strings.HasSuffix(lower, suffix) {
			return false, compression, nil
		}
	}
	for _, suffix := range []string{".xz", ".txz", ".bz2", ".gz", ".zst", ".zip", ".7z"} {
		if strings.HasSuffix(lower, suffix) {
			return false, "", exit.Usage("cannot write %s; use .tar, .tar.zst or .tar.gz, or pipe `export ENV -` into a compressor", path)
		}
	}
	return path != "-", dbusapi.Uncompressed, nil
}

func runExport(in *invocation) error {
	return in.sending(func(allowUncommitted bool) error { return export(in, allowUncommitted) })
}

func export(in *invocation, allowUncommitted bool) error {
	switch kind, rest, prefixed := strings.Cut(in.arg(1), ":"); {
	case prefixed && kind == "docker":
		return pushImage(in, strings.TrimPrefix(rest, "//"), allowUncommitted)
	case prefixed && slices.Contains(imageFileKinds, kind):
		return exportImage(in, kind == "oci", rest, allowUncommitted)
	}

	isDir, compression, err := exportFormat(in.arg(1))
	if err != nil {
		return err
	}
	if isDir && in.Bool("keep-owners") {
		return exit.Usage("only root could give a directory's files their owners; export a tar")
	}
	unpackHere := isDir && in.daemon.Daemon.System
	if unpackHere && in.Bool("detach") {
		return exit.Usage("--detach cannot leave a directory to the system daemon; export a tar")
	}
	return writeTo(in, in.arg(1), isDir, func(dest *os.File) (*dbusapi.Job[dbusapi.ExportResult], error) {
		opts := dbusapi.ExportOptions{JobOptions: in.jobOptions(), Compression: compression}
		opts.KeepOwners, opts.AllowUncommitted = in.Bool("keep-owners"), allowUncommitted
		if unpackHere {
			return exportUnpacking(in, dest, opts)
		}
		return in.daemon.Export(in.starting(), in.arg(0), dest, opts)
	})
}

// exportUnpacking unpacks the system daemon's stream here, with the user's own rights.
func exportUnpacking(
	in *invocation, dir *os.File, opts dbusapi.ExportOptions,
) (*dbusapi.Job[dbusapi.ExportResult], error) {
	job, reader, err := startPiped(func(stream *os.File) (*dbusapi.Job[dbusapi.ExportResult], error) {
		return in.daemon.Export(in.starting(), in.arg(0), stream, opts)
	})
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	stream := func() (io.ReadCloser, error) { return reader, nil }
	if _, err := layertar.Unpack(in.ctx, dir, []layertar.Opener{stream}, layertar.UnpackOptions{}); err != nil {
		// A stream that is cut short means that the job failed, and its error says why.
		if !errors.Is(err, layertar.ErrRefused) {
			return nil, fmt.Errorf("export: %w", err)
		}
		_, jobErr := await(in, job)
		return nil, errors.Join(jobErr, err)
	}
	return job, nil
}

func pushImage(in *invocation, image string, allowUncommitted bool) (err error) {
	opts := dbusapi.PushImageOptions{JobOptions: in.jobOptions(), PlainHTTP: in.Bool("plain-http")}
	opts.AllowUncommitted = allowUncommitted
	if opts.RemoteOptions, err = in.remoteOptions(""); err != nil {
		return err
	}
	// The user's own daemon finds the logins as it does for a push.
	if in.daemon.Daemon.System {
		if opts.Credentials, err = registryLogin(in, image); err != nil {
			return err
		}
	}
	job, err := in.daemon.PushImage(in.starting(), in.arg(0), image, opts)
	return follow(in, job, err)
}

// exportImage reads PATH[:TAG]. A layout that is there already gains the image.
func exportImage(in *invocation, isDir bool, target string, allowUncommitted bool) error {
	path, tag, _ := strings.Cut(target, ":")
	switch {
	case path == "" || strings.HasPrefix(path, "//") || isDir && path == "-":
		return exit.Usage("write oci:DIR, oci-archive:FILE or docker-archive:FILE, or docker://HOST/IMAGE:TAG for a registry")
	case isDir && in.daemon.Daemon.System:
		return exit.Usage("the system daemon writes no directory; export to oci-archive:FILE, and unpack that with tar")
	}
	start := func(dest *os.File) (*dbusapi.Job[dbusapi.ImageResult], error) {
		opts := dbusapi.ExportImageOptions{JobOptions: in.jobOptions(), Tag: tag, AllowUncommitted: allowUncommitted}
		return in.daemon.ExportImage(in.starting(), in.arg(0), dest, opts)
	}

	if _, err := os.Stat(path + "/oci-layout"); err != nil || !isDir {
		return writeTo(in, path, isDir, start)
	}
	layout, err := openSource(path)
	if err != nil {
		return err
	}
	defer layout.Close()
	job, err := start(layout)
	return follow(in, job, err)
}
