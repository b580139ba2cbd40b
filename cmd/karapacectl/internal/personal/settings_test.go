package personal

import (
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func settingsWith(t *testing.T, file string) Settings {
	dir := rig.WriteFiles(t, t.TempDir(), map[string]string{"enter.toml": file})
	return Settings{Dir: dir, Name: "dev", ID: dbusapi.EnvID(strings.Repeat("a", 64))}
}

func turnedOff(t *testing.T, settings Settings) string {
	t.Helper()
	choices, err := settings.Load()
	rig.Check(t, err)

	return strings.Join(choices.words(false), " ")
}

func TestEnvironmentsChoicesGoOverTheGeneralOnes(t *testing.T) {
	settings := settingsWith(t, "\ufeffwithout = ['Agents', 'gpu']\r\n[environments.dev]\r\nwith = ['gpg-agent']\r\nwithout = ['x11']\r\n")
	rig.Equal(t, turnedOff(t, settings), "ssh-agent x11 gpu")
	settings.Name = "other"
	rig.Equal(t, turnedOff(t, settings), "ssh-agent gpg-agent gpu")
}

func TestChoicesFollowANewVersionAndANewName(t *testing.T) {
	settings := settingsWith(t, "")
	rig.Check(t, settings.Remember(Choices{Parts: map[Part]bool{Sound: false}}))

	settings.ID = dbusapi.EnvID(strings.Repeat("b", 64))
	rig.Equal(t, turnedOff(t, settings), "sound")
	settings.Name = "renamed"
	rig.Equal(t, turnedOff(t, settings), "sound")
}

func TestMistakeNeverTurnsAPartOn(t *testing.T) {
	for _, file := range []string{"without = ['hoem']", "withuot = ['home']", "without = [", "[environments.dev]\nhome = 'relative'"} {
		if _, err := settingsWith(t, file).Load(); err == nil || !strings.Contains(err.Error(), "enter.toml") {
			t.Errorf("%q: got %v", file, err)
		}
	}
}

func FuzzParts(f *testing.F) {
	f.Add("all, X11")
	f.Fuzz(func(t *testing.T, list string) {
		if choices, err := NewChoices([]string{list}, nil); err == nil && len(choices.words(false)) == 0 {
			t.Fatalf("%q is accepted and turns nothing off", list)
		}
	})
}
