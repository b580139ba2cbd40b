package commands

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/layertar"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", ArgsUsage: "ENV DEST", Usage: "write an environment's files to a directory or a tar",
		Category: making, UsageText: examples("dev dev.tar.zst"),
		Description: "DEST is a new directory, FILE.tar, FILE.tar.zst, FILE.tar.gz, or - for a tar on standard output.\nNothing is overwritten.",
		Flags:       jobFlags(),
		Action:      connected(runExport),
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
	isDir, compression, err := exportFormat(in.arg(1))
	if err != nil {
		return err
	}
	unpackHere := isDir && in.daemon.Daemon.System
	if unpackHere && in.Bool("detach") {
		return exit.Usage("--detach cannot leave a directory to the system daemon; export a tar")
	}
	return writeTo(in, in.arg(1), isDir, func(dest *os.File) (*dbusapi.Job[dbusapi.ExportResult], error) {
		opts := dbusapi.ExportOptions{JobOptions: in.jobOptions(), Compression: compression}
		if unpackHere {
			return exportUnpacking(in, dest, opts)
		}
		return in.daemon.Export(in.starting(), in.arg(0), dest, opts)
	})
}

// exportUnpacking unpacks the system daemon's stream here, with the user's own rights.
func exportUnpacking(in *invocation, dir *os.File, opts dbusapi.ExportOptions) (*dbusapi.Job[dbusapi.ExportResult], error) {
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
