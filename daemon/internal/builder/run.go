package builder

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/manifest"
	"karapace.org/karapace/daemon/internal/packages"
)

// stepEnv comes before the manifest's variables, which can override it. Python's
// usual bytecode is checked by its source's time, which layers do not keep.
var stepEnv = []string{packages.SourceDateEpoch, "PYTHONDONTWRITEBYTECODE=1", "DEBIAN_FRONTEND=noninteractive"}

// enterAndRun takes the folder and the command as arguments, so that neither is ever quoted.
const enterAndRun = `{ [ -d "$1" ] || mkdir -p "$1"; } && cd "$1" && exec /bin/sh -ec "$2"`

// runStep keys its layer by the secrets' names, not their content, so that a new token rebuilds nothing.
func (b *build) runStep(step manifest.Step, variables []string) error {
	run := step.Run
	keyWith := func(network bool) []string {
		return []string{"run", run.Script, run.WorkDir, fmt.Sprintf("%q %q %t", run.Secrets, variables, network)}
	}

	// What a command makes for want of the network must not be taken for what it makes with it.
	network := run.Network && !b.Offline
	key := b.stack.key(keyWith(network)...)
	if b.reuse(b.stack.key(keyWith(run.Network)...)) || b.reuse(key) {
		return nil
	}

	secrets, err := b.Secrets.only(run.Secrets)
	if err != nil {
		return err
	}
	b.announce("run", "%s", step)
	sys, err := b.system()
	if err != nil {
		return err
	}
	defer discard(sys)

	output := secrets.redact(b.Output)
	err = sys.Run(b.ctx, packages.Command{
		Args: []string{"/bin/sh", "-c", enterAndRun, "sh", run.WorkDir, run.Script}, Env: slices.Concat(stepEnv, variables),
		Secrets: secrets.files(), NoNetwork: !network, Stdout: output, Stderr: output,
	})
	output.flush()

	if failed, ok := errors.AsType[*packages.CommandError](err); ok {
		return fmt.Errorf("the command ended with status %d%s; the steps before it are kept, so correct it and build again",
			failed.Status, lastWords(output.recent()))
	}
	if err != nil {
		return err
	}

	if err := b.tidy(sys, false); err != nil {
		return err
	}
	if err := b.checkForSecrets(sys, secrets); err != nil {
		return err
	}
	return b.commit(key, sys)
}

// lastWords quotes the end of a command's output, for whoever sees only the error, as in a log.
func lastWords(output string) string {
	lines := strings.FieldsFunc(output, func(r rune) bool { return r == '\n' || r == '\r' })
	if len(lines) == 0 {
		return ""
	}
	return fmt.Sprintf(" (%.400s)", strings.Join(lines[max(0, len(lines)-3):], " | "))
}

// brief shortens a manager's error, whose whole output the user has been shown.
func brief(err error) error {
	failed, ok := errors.AsType[*packages.CommandError](err)
	if !ok {
		return err
	}

	short := fmt.Sprintf("%s ended with status %d%s", failed.Program, failed.Status, lastWords(failed.Output))
	return errors.New(strings.Replace(err.Error(), failed.Error(), short, 1))
}
