// Package setup makes an environment that came from a container image ready for the person who enters:
// it runs a dev container's lifecycle commands, and finds the tools in the home of the image's own user.
//
// No command runs before the user has seen it and agreed, and each runs only inside the environment.
// The answer is kept with the user's settings, and what has run is kept beside the environment's changes.
package setup

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/store/durable"
)

// Plan is all that an environment asks for, in the words that would really be used.
type Plan struct {
	// Name is the environment's.
	Name string
	// Folder is the project on the host, in which the commands run, or "".
	Folder string
	Steps  []Step
	// Variables name those of the host that it wants.
	Variables []string
}

// Step is one command: lines for the shell that run side by side.
type Step struct {
	Stage   devcontainer.Stage
	Feature string
	Lines   []string
}

// StepsOf fills in the commands' variables.
func StepsOf(settings devcontainer.Settings, scope devcontainer.Scope) (steps []Step) {
	for _, command := range settings.Commands {
		step := Step{Stage: command.Stage, Feature: command.Feature}
		for _, program := range command.Programs {
			step.Lines = append(step.Lines, program.Shell(scope))
		}
		steps = append(steps, step)
	}
	return steps
}

func (s Step) String() string {
	if s.Feature == "" {
		return string(s.Stage)
	}
	return fmt.Sprintf("%s of %s", s.Stage, s.Feature)
}

// Command returns what runs the step. It reads nothing that is piped to the user's own command, and
// prints to standard error, so that a script's input and output stay its own.
func (s Step) Command() []string {
	const streams = "exec >&2; [ -t 0 ] || exec </dev/null\n"
	if len(s.Lines) == 1 {
		return []string{"/bin/sh", "-c", streams + `exec /bin/sh -c "$1"`, "sh", s.Lines[0]}
	}

	// What a shell starts in the background ignores Ctrl-C, so that is passed on.
	const sideBySide = `pids= status=0; trap 'kill $pids; exit 130' INT TERM
		for line; do /bin/sh -c "$line" & pids="$pids $!"; done
		for pid in $pids; do wait $pid || status=$?; done
		exit $status`
	return append([]string{"/bin/sh", "-c", streams + sideBySide, "sh"}, s.Lines...)
}

// digest differs for any other plan.
func (p Plan) digest() string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q %#v %q", p.Folder, p.Steps, p.Variables)))
}

// describe returns the lines that the user agrees to.
func (p Plan) describe() (lines []string) {
	if len(p.Steps) > 0 && p.Folder != "" {
		lines = append(lines, fmt.Sprintf("%s has set-up commands, to run inside it in the project %s:", p.Name, p.Folder))
	} else if len(p.Steps) > 0 {
		lines = append(lines, p.Name+" has set-up commands, to run inside it:")
	}
	for _, step := range p.Steps {
		for _, line := range step.Lines {
			lines = append(lines, fmt.Sprintf("  %s: %s", step, line))
		}
	}
	if len(p.Variables) > 0 {
		lines = append(lines, fmt.Sprintf("%s asks for your variables %s", p.Name, strings.Join(p.Variables, ", ")))
	}
	return lines
}

// readRecord gives the zero value for one that is missing or damaged, which means no consent and nothing done.
func readRecord[T any](path string) (record T) {
	var read T
	if text, err := os.ReadFile(path); err == nil && json.Unmarshal(text, &read) == nil {
		return read
	}
	return record
}

func writeRecord[T any](path string, record T) error {
	text, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return durable.WriteFile(filepath.Dir(path), path, text, 0o600)
}
