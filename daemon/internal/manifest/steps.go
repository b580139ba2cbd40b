package manifest

import (
	"fmt"
	"path"
	"regexp"
	"strings"

	"karapace.org/karapace/daemon/internal/exclude"
	"karapace.org/karapace/internal/baseimage"
)

// maxCommandSize keeps a command below the kernel's limit on one argument, 128 KiB.
const maxCommandSize = 100 << 10

// Step is one [[step]]. Exactly one of Run and Copy is set.
type Step struct {
	// Line is where it begins in the manifest.
	Line int
	// BeforePackages is for a step that sets up a repository.
	BeforePackages bool

	Run  *Run
	Copy *Copy
}

// Run is a shell command.
type Run struct {
	Script string
	// WorkDir is absolute.
	WorkDir string
	// Secrets are names, sorted.
	Secrets []string
	Network bool
}

// Copy brings files of the manifest's folder into the environment.
type Copy struct {
	Sources []string
	// To is absolute.
	To string
	// IntoFolder says that To is a folder even if it is not there yet.
	IntoFolder bool
	Exclude    exclude.List
}

// String describes a step in one short line.
func (s Step) String() string {
	if s.Copy != nil {
		return fmt.Sprintf("copy %.60s", strings.Join(s.Copy.Sources, " "))
	}
	first, _, _ := strings.Cut(strings.TrimSpace(s.Run.Script), "\n")
	return fmt.Sprintf("run %.60s", first)
}

func readSteps(root table) []Step {
	tables := root.tables("step")
	if len(tables) > maxSteps {
		root.fail("step", "there are more steps than the limit of %d; join some commands", maxSteps)
		return nil
	}

	var steps []Step
	for _, t := range tables {
		t.allow(stepKeys)
		step := Step{Line: t.line(""), BeforePackages: t.flag("before_packages", false)}

		switch {
		case t.has("run") == t.has("copy"):
			t.fail("", "a step has either run or copy; begin each step with its own [[step]]")
		case t.has("run"):
			refuseKeys(t, "copy", "to", "exclude")
			step.Run = readRun(t)
		default:
			refuseKeys(t, "run", "workdir", "secrets", "network")
			step.Copy = readCopy(t)
		}

		if last := len(steps) - 1; step.BeforePackages && last >= 0 && !steps[last].BeforePackages {
			t.fail("before_packages", "steps run in their order, so move this one above those that come after the packages")
		}
		steps = append(steps, step)
	}
	return steps
}

func refuseKeys(t table, otherKind string, keys ...string) {
	for _, key := range keys {
		if t.has(key) {
			t.fail(key, "%s is for a step with %s; remove it", key, otherKind)
		}
	}
}

var secretName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$`)

// IsSecretName reports whether a step could ask for a secret by this name.
func IsSecretName(name string) bool { return secretName.MatchString(name) }

func readRun(t table) *Run {
	run := &Run{Script: t.text("run"), WorkDir: "/", Secrets: normalize(t.list("secrets")), Network: t.flag("network", true)}

	if strings.TrimSpace(run.Script) == "" {
		t.fail("run", "run is empty; give a command, or remove the step")
	}
	if len(run.Script) > maxCommandSize {
		t.fail("run", "the command is over the limit of %d KiB; put it in a script that a step copies", maxCommandSize>>10)
	}
	if t.has("workdir") {
		run.WorkDir = insidePath(t, "workdir")
	}
	for _, name := range run.Secrets {
		if !IsSecretName(name) {
			t.fail("secrets", "secrets lists names of letters, digits, _, . and -; `build --secret` gives their content")
		}
	}
	return run
}

func readCopy(t table) *Copy {
	step := &Copy{To: insidePath(t, "to")}

	for _, source := range t.textOrList("copy") {
		cleaned, err := baseimage.LocalPath(source)
		if err != nil {
			t.fail("copy", "%v", err)
		}
		step.Sources = append(step.Sources, cleaned)
	}
	if len(step.Sources) == 0 {
		t.fail("copy", "copy is empty; name a file or a folder, or remove the step")
	}
	step.IntoFolder = len(step.Sources) > 1 || strings.HasSuffix(t.text("to"), "/")

	var err error
	if step.Exclude, err = exclude.Parse(t.list("exclude")); err != nil {
		t.fail("exclude", `%v; write a name such as "*.o", which counts at any depth, or a path such as "doc/html"`, err)
	}
	return step
}

// insidePath reads a path of the environment.
func insidePath(t table, key string) string {
	text := t.text(key)
	if !path.IsAbs(text) {
		t.fail(key, `%s must be an absolute path in the environment, such as %[1]s = "/opt/app"`, key)
	}
	return path.Clean(text)
}
