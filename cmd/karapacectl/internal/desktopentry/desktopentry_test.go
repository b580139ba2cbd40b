package desktopentry

import (
	"slices"
	"testing"
)

const entry = "\uFEFF# A comment\r\n[Desktop Entry]\r\nName = Two\\sWords\r\nName[de]=Anders\r\nIcon=edit\r\n" +
	`Exec=edit "a \\"b\\" \\$c" 'd e' "" %F` + "\r\n[Desktop Action new]\r\nExec=other\r\n"

func TestAnEntryIsReadAsEditorsSaveIt(t *testing.T) {
	app, icon, err := Parse([]byte(entry))
	if err != nil || app.Title != "Two Words" || icon != "edit" || !slices.Equal(app.Command, []string{"edit", `a "b" $c`, "d e", "", "%F"}) {
		t.Errorf("got %+v, %q and %v", app, icon, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(entry))
	f.Add([]byte("[Desktop Entry]\nExec=\"open"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if app, _, err := Parse(raw); err == nil && len(app.Command) == 0 {
			t.Error("an entry without a command was taken")
		}
	})
}

func TestAWindowIsKnownByTheEntrysNameOrOnX11ByItsProgram(t *testing.T) {
	command := []string{"env", "A=/b", "/usr/bin/meld", "%F"}
	got := [3]string{
		WindowClass("org.gnome.Meld.desktop", command, false), WindowClass("org.gnome.Meld.desktop", command, true),
		WindowClass("gimp.desktop", []string{"gimp-2.10"}, true),
	}
	if got != [3]string{"org.gnome.Meld", "meld", "gimp"} {
		t.Error(got)
	}
}
