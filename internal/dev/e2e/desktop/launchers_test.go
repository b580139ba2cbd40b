package desktop

import (
	"math/rand/v2"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// editorEntry is as a careless or a hostile package might have it.
const editorEntry = "\uFEFF[Desktop Entry]\r\nType=Application\r\n" +
	`Name=Editor <b>$(touch /tmp/pwned)\nExec=/bin/false` + "\r\n" +
	`Exec=touch "/made by; the \\$launcher"` + "\r\nIcon=editor\r\nMimeType=text/plain;\r\n"

// deskWithEditor has an environment with a menu application and a command, which prints the version.
func deskWithEditor(t *testing.T) rig.Desk {
	d := rig.Desk{Machine: rig.NewMachine(t), T: t}
	withEditor(d)
	return d
}

func withEditor(d rig.Desk) {
	rig.WriteFiles(d.T, rig.BusyboxTree(d.T, d.Machine), map[string]string{
		"usr/share/applications/org.example.Editor.desktop": editorEntry,
		"usr/share/icons/hicolor/scalable/apps/editor.svg":  "<svg/>",
		"bin/tool": "#!/bin/sh\necho one \"$@\"\n",
	})
	d.Shell("chmod +x tree/bin/tool; karapacectl import tree dev")
}

func TestALaunchersCommandFollowsTheName(t *testing.T) {
	t.Parallel()
	d := deskWithEditor(t)
	d.Try("launcher", "add", "dev", "tool").Expect(0, ".local/bin/tool", "not on your PATH")
	rig.Equal(t, d.Shell(".local/bin/tool 'a  b'"), "one a  b\n")

	d.Shell("sed -i s/one/two/ tree/bin/tool; karapacectl import tree dev")
	rig.Equal(t, d.Shell(".local/bin/tool"), "two\n")
	d.Ctl("rename", "dev", "work")
	rig.Equal(t, d.Shell(".local/bin/tool"), "two\n")

	d.Try("launcher", "add", "work", "absent").Expect(1, "install it there first")
	rig.WriteFiles(t, d.Path(".local/bin"), map[string]string{"cat": "the user's own"})
	d.Try("launcher", "add", "work", "cat").Expect(1, "move it away first")

	d.Ctl("launcher", "remove", "work", "tool")
	d.Try("launcher", "remove", "work", "tool").Expect(1, "no such launcher")
	rig.Equal(t, d.Shell("ls .local/bin"), "cat\n")

	d.Ctl("launcher", "add", "work", "tool")
	d.Ctl("launcher", "add", "work")
	d.Ctl("launcher", "add", "work", "editor")
	d.Ctl("rm", "work", "--force")
	rig.Equal(t, d.Shell("find .local/bin .local/share/{applications,icons} -type f"), ".local/bin/cat\n")
}

func TestAMenuEntryIsValidAndKeepsTextAsText(t *testing.T) {
	t.Parallel()
	validate, gio := rig.Require(t, "desktop-file-validate"), rig.Require(t, "gio")
	d := deskWithEditor(t)
	terminal := rig.JSON[dbusapi.Launcher](d.Machine, "launcher", "add", "dev")
	editor := rig.JSON[dbusapi.Launcher](d.Machine, "launcher", "add", "dev", "editor")
	rig.Equal(t, d.Shell(validate+" "+terminal.Path+" "+editor.Path), "")

	rig.Equal(t, d.Shell("grep -c -e ^Exec -e ^MimeType "+editor.Path), "1\n")
	rig.Equal(t, d.Shell(`cat "$(sed -n s/^Icon=//p `+editor.Path+`)"`), "<svg/>")
	rig.Equal(t, d.Shell("grep ^StartupWMClass "+editor.Path), "StartupWMClass=org.example.Editor\n")

	d.Shell(gio + " launch " + editor.Path)
	rig.Eventually(t, "the application's file", func() bool {
		return strings.Contains(d.Try("diff", "dev").Stdout, "A /made by; the $launcher")
	})
}

// A launcher's file that the record does not know could never be replaced or removed.
func TestKillsLeaveNoStrayLauncher(t *testing.T) {
	t.Parallel()
	kills, seed := max(rig.Setting("KARAPACE_TEST_KILLS", 0)/25, 8), rig.Setting("KARAPACE_TEST_SEED", 0)
	random := rand.New(rand.NewPCG(uint64(seed), 0))

	m := rig.NewMachine(t)
	m.Ctl("import", rig.WriteFiles(t, m.Path("tree"), map[string]string{"file": "text"}), "dev")
	opts := dbusapi.AddLauncherOptions{App: "editor", Program: "/usr/bin/karapacectl", Application: &dbusapi.Application{
		Title: "Editor", Command: []string{"editor"}, Icon: []byte("<svg/>"),
	}}

	for range kills {
		client, ended := m.Client(), make(chan struct{})
		go func() {
			defer close(ended)
			for err := error(nil); err == nil; {
				if _, err = client.AddLauncher(t.Context(), "dev", opts); err == nil {
					_, err = client.RemoveLauncher(t.Context(), "dev", "editor")
				}
			}
		}()
		time.Sleep(time.Duration(random.Int64N(int64(30 * time.Millisecond))))
		m.Daemon.Stop(syscall.SIGKILL)
		<-ended
		_ = client.Close()

		m.StartDaemon()
		listed := rig.JSON[[]dbusapi.Launcher](m, "launcher", "list")
		files, err := filepath.Glob(m.Path(".local/share/applications/*.desktop"))
		rig.Check(t, err)
		if len(files) > len(listed) {
			t.Fatalf("%v is there, and the launchers are %v", files, listed)
		}
	}

	_, err := m.Client().AddLauncher(t.Context(), "dev", opts)
	rig.Check(t, err)
	m.Ctl("rm", "dev")
	rig.Equal(t, m.Shell("find .local/share/{applications,icons} -type f"), "")
	t.Logf("seed %d: %d kills", seed, kills)
}

func TestAMenuEntryThatFailsSaysSo(t *testing.T) {
	t.Parallel()
	d := deskWithEditor(t)
	server := startNotifier(t, d.Machine)
	d.Shell(`cd tree/usr/share/applications
		printf '[Desktop Entry]\nExec=absent\n' >gone.desktop
		printf '[Desktop Entry]\nExec=sh -c "exit 4"\n' >crash.desktop
		karapacectl import ~/tree dev`)

	for app, want := range map[string][2]string{"gone": {"absent", "not"}, "crash": {"sh", "status 4"}} {
		d.Shell(rig.Require(t, "gio") + " launch " + rig.JSON[dbusapi.Launcher](d.Machine, "launcher", "add", "dev", app).Path)
		if shown := server.await(t, app, summarised(want[0]+" did not start in dev")); !strings.Contains(shown.body, want[1]) {
			t.Errorf("%s: %s", app, shown.body)
		}
	}
}

func TestTheLaunchersOfAnEarlierReleaseAreRenewed(t *testing.T) {
	t.Parallel()
	d := rig.Desk{Machine: rig.Release2.NewMachine(t), T: t}
	withEditor(d)
	d.Shell(`for app in editor tool ''; do karapacectl launcher add dev $app; done
		echo Keywords=mine >>.local/share/applications/karapace.dev.desktop`)
	const files = "cat .local/bin/tool .local/share/applications/karapace.dev.editor.desktop"
	edited := d.Shell("cat .local/share/applications/karapace.dev.desktop")

	d.Daemon.Stop(syscall.SIGTERM)
	d.Programs = ""
	d.StartDaemon()
	rig.Eventually(t, "the new entry", func() bool { return strings.Contains(d.Shell(files), "--from-menu") })
	rig.Eventually(t, "the new command", func() bool { return strings.Contains(d.Shell(files), "name='tool'") })
	rig.Equal(t, d.Shell("cat .local/share/applications/karapace.dev.desktop"), edited)
}
