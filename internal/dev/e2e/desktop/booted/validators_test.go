package booted

import (
	"os/exec"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestTheDesktopsOwnToolsAcceptOurFiles(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"desktop-file-validate", "appstreamcli", "gdbus-codegen", "/usr/lib/qt5/bin/qdbusxml2cpp", "gjs", "dpkg-deb"} {
		rig.Require(t, program)
	}
	files, err := shared()
	rig.Check(t, err)
	stage := rig.TempDir(t)
	quiet := func(script string) {
		t.Helper()
		command := exec.Command("bash", "-euo", "pipefail", "-c", script, files)
		command.Dir = stage
		if result := rig.Run(t, command).Expect(0); result.Stdout+result.Stderr != "" {
			t.Errorf("%s:\n%s%s", script, result.Stdout, result.Stderr)
		}
	}

	quiet(`dpkg-deb -x "$0"/karapace_*.deb .`)
	quiet("desktop-file-validate usr/share/applications/*")
	quiet("appstreamcli validate --no-net usr/share/metainfo/* >report || cat report")
	quiet("test -s usr/share/icons/hicolor/scalable/apps/$(sed -n s/^Icon=//p usr/share/applications/*).svg")

	// gdbus-codegen takes a comment for documentation only if it starts with the member's name.
	quiet(`for xml in usr/share/dbus-1/interfaces/*.xml; do
		gdbus-codegen --generate-c-code code --generate-docbook manual $xml
		/usr/lib/qt5/bin/qdbusxml2cpp -p proxy $xml
		sed -nE 's/.*<(method|signal|property) name="([^"]*)".*/\2/p' $xml | while read -r member; do
			grep -qE "^ *(<!-- *)?$member:" $xml || echo "$xml does not document $member"
		done
	done
	grep -q 'It comes last and once' manual-org.karapace.Store1.xml`)

	// Only `make test-desktops` runs a shell that takes this entry point, so here it is parsed.
	quiet(`gjs -c 'Reflect.parse(new TextDecoder().decode(imports.gi.GLib.file_get_contents(ARGV[0])[1]), {target: "module"})' \
		usr/share/gnome-shell/extensions/karapace@karapace.org/extension.js`)
}
