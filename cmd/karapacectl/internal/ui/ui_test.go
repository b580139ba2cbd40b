package ui

import (
	"os"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// printed returns standard output and standard error, each after a bar.
func printed(t *testing.T, show func()) (text string) {
	for _, stream := range []**os.File{&os.Stdout, &os.Stderr} {
		file, err := os.CreateTemp(t.TempDir(), "")
		rig.Check(t, err)
		original := *stream
		*stream = file
		defer func() {
			*stream = original
			content, _ := os.ReadFile(file.Name())
			text = "|" + string(content) + text
			rig.Check(t, file.Close())
		}()
	}
	show()
	return ""
}

func TestResultsAndNotesKeepToTheirStreamsAndSteerNoTerminal(t *testing.T) {
	rig.Equal(t, printed(t, func() {
		Say("%s", "a\x1b[2J")
		List([][]string{{"NAME", "ID"}, {"b\nc", "1"}}, "unused")
		List([][]string{{"NAME"}}, "there are none")
	}), "|a\\x1b[2J\nNAME  ID\nb\\nc  1\n|note: there are none\n")
}

func TestProgressInALogHasALineForEachPhase(t *testing.T) {
	show := func(quiet bool) string {
		return printed(t, func() {
			d := newDisplay(quiet)
			defer d.close()
			d.update(dbusapi.Progress{Phase: "pack"})
			d.update(dbusapi.Progress{Phase: "upload", Done: 500, Total: 2000})
		})
	}
	rig.Equal(t, show(false), "||pack: started\nupload: 25%, 500 B of 2.0 kB\n")
	rig.Equal(t, show(true), "||")
}
