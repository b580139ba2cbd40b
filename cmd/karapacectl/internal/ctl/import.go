package ctl

import (
	"errors"
	"io/fs"
	"os"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/layertar"
)

func importCommand() *cli.Command {
	return &cli.Command{
		Name: "import", ArgsUsage: "SOURCE NAME", Usage: "make an environment from a directory or a tar",
		Description: "SOURCE is a directory, a tar (plain, gzip, bzip2, xz or zstd), or - for standard input.\nIf NAME is in use, it moves to the new version.",
		Flags:       jobFlags(&cli.BoolFlag{Name: "keep-times", Usage: "keep modification times, so that the id depends on them"}),
		Action:      connected(runImport),
	}
}

func runImport(in *invocation) error {
	opts := dbusapi.ImportOptions{JobOptions: in.jobOptions(), KeepTimes: in.Bool("keep-times")}
	source, err := openSource(in.arg(0))
	if err != nil {
		return err
	}
	defer source.Close()
	if info, err := source.Stat(); err == nil && info.IsDir() && in.daemon.Daemon.System {
		return importPacked(in, source, opts)
	}
	job, err := in.daemon.Import(in.starting(), source, in.arg(1), opts)
	return follow(in, job, err)
}

// openSource opens a file that the user named, or standard input for "-".
func openSource(path string) (*os.File, error) {
	if path == "-" {
		if term.IsTerminal(int(os.Stdin.Fd())) {
			return nil, usageError("standard input is a terminal; pipe a file in, or name one")
		}
		return os.Stdin, nil
	}
	file, err := os.Open(path)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, usageError("cannot read %s: %v; check the path", path, cause.Err)
	}
	return file, err
}

// importPacked packs a directory here, with the user's own rights, for the system daemon.
func importPacked(in *invocation, dir *os.File, opts dbusapi.ImportOptions) error {
	if in.Bool("detach") {
		return usageError("--detach cannot leave a directory to the system daemon; import a tar of it")
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return err
	}
	job, err := in.daemon.Import(in.starting(), reader, in.arg(1), opts)
	if err = errors.Join(err, reader.Close()); err != nil {
		return err
	}
	var report layertar.Report
	packed := make(chan error, 1)
	go func() {
		// After a failure the stream has no end mark, so the daemon refuses it.
		defer writer.Close()
		var err error
		report, err = layertar.Pack(in.starting(), writer, dir, layertar.Options{KeepTimes: opts.KeepTimes})
		packed <- err
	}()
	answer, err := await(in, job)
	if errors.Is(err, dbusapi.InvalidArgument) {
		if own := <-packed; own != nil {
			return usageError("%v", own)
		}
	}
	if err != nil {
		return err
	}
	if own := <-packed; own == nil && report.Omitted() != "" {
		answer.Notes = append(answer.Notes, "left out: "+report.Omitted())
	}
	return showResult(in, answer)
}
