package desktop

import (
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestAMistypedWordGetsASuggestion(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	publish(t, m)
	m.Ctl("pull", "dev", "--name", "backend")

	m.Try("udpate").Expect(2, "did you mean update?")
	m.Try("remote", "turst").Expect(2, "did you mean trust?")
	m.Try("gc", "--dryrun").Expect(2, "did you mean --dry-run?")
	m.Try("push", "backend", "--remote", "ubs").Expect(1, "Did you mean usb?")
	for _, command := range []string{"inspect", "enter", "run", "update", "log", "push", "rm"} {
		m.Try(command, "bakend").Expect(1, "Did you mean backend?")
	}

	if far := m.Try("inspect", "website").Expect(1, "karapacectl list"); strings.Contains(far.Stderr, "mean") {
		t.Error(far.Stderr)
	}
}
