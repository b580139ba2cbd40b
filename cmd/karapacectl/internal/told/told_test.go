package told

import (
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func TestEachTopicRemembersWhatWasLastWritten(t *testing.T) {
	state := t.TempDir()
	t.Setenv("XDG_STATE_HOME", state)
	Write(FailingChecks, nil)
	rig.Equal(t, os.IsNotExist(os.Remove(state+"/karapace")), true) // With nothing to remember, nothing is made.

	Write(FailingChecks, []string{"first"})
	Write(FailingChecks, []string{"two words", "more"})
	rig.Equal(t, strings.Join(Read(FailingChecks), "|"), "two words|more")
	rig.Equal(t, len(Read(DesktopHints)), 0)

	Write(FailingChecks, nil)
	rig.Equal(t, len(Read(FailingChecks)), 0)
}

func TestNothingIsKeptInTheWorkingDirectory(t *testing.T) {
	t.Setenv("XDG_STATE_HOME", "relative")
	t.Setenv("HOME", "/home/user")
	rig.Equal(t, DesktopHints.path(), "/home/user/.local/state/karapace/desktop-hints")
	t.Setenv("HOME", "")
	rig.Equal(t, DesktopHints.path(), "")
}
