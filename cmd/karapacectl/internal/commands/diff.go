package commands

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

func diffCommand() *cli.Command {
	return &cli.Command{
		Name: "diff", ArgsUsage: "ENV [OTHER]", Usage: "list the paths that were added (A), changed (C) or deleted (D)",
		Category: working, UsageText: examples("dev", "dev dev-old"),
		Description: "With ENV alone, it lists the uncommitted changes. With OTHER, which is an environment or a version\n" +
			"that `log ENV` shows, it lists the packages and paths in which OTHER differs from ENV.",
		Action: connected(func(in *invocation) error {
			if in.NArg() > 1 {
				return runCompare(in)
			}
			return runDiff(in)
		}),
	}
}

var quietJob = dbusapi.JobOptions{Attended: true, Silent: true}

func runDiff(in *invocation) error {
	_, changes, err := readChanges(in, func(dest *os.File) (*dbusapi.Job[dbusapi.DiffResult], error) {
		return in.daemon.Diff(in.starting(), in.arg(0), dest, quietJob)
	})
	if err != nil {
		return err
	}

	return show(in, changes, func() { showChanges(changes) })
}

// comparison is what `diff ENV OTHER --json` prints.
type comparison struct {
	dbusapi.CompareResult
	Files []dbusapi.Change `json:"files"`
}

func runCompare(in *invocation) error {
	result, changes, err := readChanges(in, func(dest *os.File) (*dbusapi.Job[dbusapi.CompareResult], error) {
		return in.daemon.Compare(in.starting(), in.arg(0), in.arg(1), dest, quietJob)
	})
	if err != nil {
		return err
	}

	defer ui.Notes(result.Outcome)
	return show(in, comparison{result, changes}, func() {
		showPackages(result.Packages)
		if len(result.Packages) > 0 {
			fmt.Println()
		}
		showChanges(changes)
	})
}

func showChanges(changes []dbusapi.Change) {
	for _, change := range changes {
		ui.Say("%.1s %s", strings.ToUpper(string(change.Kind)), change.Path)
	}
}

// readChanges runs a job that writes changes to a pipe, and returns them with its result.
func readChanges[R any](in *invocation, start func(dest *os.File) (*dbusapi.Job[R], error)) (R, []dbusapi.Change, error) {
	var none R
	job, reader, err := startPiped(start)
	if err != nil {
		return none, nil, err
	}
	defer reader.Close()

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

	result, err := await(in, job)
	if err != nil {
		return none, nil, err
	}
	if err := <-read; !errors.Is(err, io.EOF) {
		return none, nil, err
	}
	return result, changes, nil
}
