package ctl

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/dbusapi"
)

func diffCommand() *cli.Command {
	return &cli.Command{
		Name: "diff", ArgsUsage: "ENV", Usage: "list the paths that were added (A), changed (C) or deleted (D)", Action: connected(runDiff),
	}
}

func runDiff(in *invocation) error {
	reader, writer, err := os.Pipe()
	if err != nil {
		return err
	}
	defer reader.Close()
	job, err := in.daemon.Diff(in.starting(), in.arg(0), writer, dbusapi.JobOptions{Attended: true, Silent: true})
	if _ = writer.Close(); err != nil {
		return err
	}
	changes := []dbusapi.Change{}
	read := make(chan error, 1)
	go func() {
		for lines := json.NewDecoder(reader); ; {
			var change dbusapi.Change
			if err := lines.Decode(&change); err != nil {
				read <- err
				return
			}
			changes = append(changes, change)
		}
	}()
	if _, err := await(in, job); err != nil {
		return err
	}
	if err := <-read; !errors.Is(err, io.EOF) {
		return err
	}
	return show(in, changes, func() {
		for _, change := range changes {
			say("%.1s %s", strings.ToUpper(string(change.Kind)), change.Path)
		}
	})
}
