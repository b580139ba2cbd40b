package booted

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
)

// shell is one release of GNOME Shell.
type shell struct {
	version, system, extension string
	// command starts it. Its unsafe mode lets the tests ask where a text is; they click with a real pointer.
	command string
}

var shells = []shell{
	{"43", "", "karapace-43@karapace.org", "gnome-shell --x11"},
	{"48", "debian13", "karapace@karapace.org", "env -u WAYLAND_DISPLAY MUTTER_DEBUG_DUMMY_MODE_SPECS=1280x800 " +
		"gnome-shell --nested --wayland --force-animations"},
}

// gnome is a screen with GNOME Shell on it.
type gnome struct {
	screen
	shell
}

// onEachShell runs a test on a machine of its own for each release.
func onEachShell(t *testing.T, test func(gnome)) {
	for _, shell := range shells {
		t.Run(shell.version, func(t *testing.T) {
			script := "export XDG_CURRENT_DESKTOP=GNOME GSK_RENDERER=cairo\n"
			if strings.Contains(shell.command, "--wayland") {
				script += "export XDG_SESSION_TYPE=wayland WAYLAND_DISPLAY=wayland-0\n"
			}
			g := gnome{startShell(t, shell.system, script+`dbus-update-activation-environment --systemd --all
				gsettings set org.gnome.shell welcome-dialog-last-shown-version 999
				systemd-run --user -q -u shell `+shell.command+` --sm-disable --unsafe-mode
				gdbus wait --session --timeout 180 org.gnome.Shell.Screenshot`), shell}
			g.screenshots += "gnome" + shell.version + "-"
			t.Cleanup(func() {
				if t.Failed() {
					g.look("failure")
				}
			})

			g.await("the shell's start", func() bool { return g.ask("Main.layoutManager._startingUp") == "false" })
			g.ask("Main.overview.hide(); Main.panel.statusArea.quickSettings._unsafeMode.hide()")
			g.run(writer, "sleep 2")
			g.clearBanners() // It has one of its own, about the missing screen lock.
			test(g)

			// An exception in the shell shows only in its log.
			log := g.run(root, "journalctl -o cat _SYSTEMD_USER_UNIT=shell.service")
			for _, place := range []string{"karapace.org/", "ui/messageList.js", "ui/notificationDaemon.js"} {
				if i := strings.Index(log, place); i >= 0 {
					t.Errorf("the shell has logged: %.1500s", log[max(i-500, 0):])
				}
			}
		})
	}
}

// ask runs JavaScript in the shell, and returns its value as JSON.
func (g gnome) ask(script string) string {
	g.t.Helper()
	answer := g.run(writer, "busctl --user --json=short call org.gnome.Shell /org/gnome/Shell org.gnome.Shell Eval s "+
		"\"$(cat <<'END'\n"+script+"\nEND\n)\"")

	var reply struct{ Data [2]any }
	rig.Check(g.t, json.Unmarshal([]byte(answer), &reply))
	if reply.Data[0] != true {
		g.t.Fatalf("%s: %v", script, reply.Data[1])
	}
	return fmt.Sprint(reply.Data[1])
}

// await is patient, since the shell draws without a graphics card.
func (g gnome) await(what string, holds func() bool) {
	g.t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(300 * time.Millisecond) {
		if time.Now().After(deadline) {
			g.t.Fatalf("waited in vain for %s; the screen has %v", what, g.texts())
		}
	}
}

//go:embed testdata/texts.js
var textsScript string

type shownText struct {
	Text string
	X, Y int
}

func (g gnome) texts() (all []shownText) {
	g.t.Helper()
	rig.Check(g.t, json.Unmarshal([]byte(g.ask(textsScript)), &all))
	return all
}

// find waits until a text is on the screen and has come to rest, and returns its place. A * at its end stands for any.
func (g gnome) find(text string) (place string) {
	g.t.Helper()
	start, isStart := strings.CutSuffix(text, "*")

	g.await(text, func() bool {
		all, before := g.texts(), place
		i := slices.IndexFunc(all, func(s shownText) bool { return s.Text == text || isStart && strings.HasPrefix(s.Text, start) })
		if i < 0 {
			return false
		}
		place = fmt.Sprint(all[i].X, all[i].Y)
		return place == before
	})
	return place
}

func (g gnome) press(text string) {
	g.t.Helper()
	g.click(g.find(text))
}

// hover moves the pointer onto a banner, which then stays and shows its buttons.
func (g gnome) hover(title string) {
	g.t.Helper()
	g.run(writer, onScreen+"xdotool mousemove "+g.find(title)+" sleep 0.2 mousemove_relative 2 2")
}

// clearBanners dismisses all notifications, since only one banner shows at a time.
func (g gnome) clearBanners() {
	g.t.Helper()
	g.run(writer, onScreen+"xdotool mousemove 100 500")
	g.ask("Main.messageTray.getSources().forEach(source => source.destroy())")
}

// Where two buttons without a text are, on a screen of 1280 by 800.
const gnomeClock, gnomeExpand = "640 15", "629 71"

func TestOnRealGNOME(t *testing.T) {
	onEachShell(t, func(g gnome) {
		// After ten seconds the banner gives way to a quiet entry. Shell 43 has no buttons there.
		job := g.startPull()
		if g.version == "43" {
			g.hover("Pulling toolchain")
			g.press("Cancel")
		} else {
			g.look("pull")
			g.run(writer, "sleep 25")
			g.click(gnomeClock)
			g.find("download: *")
			g.click(gnomeExpand)
			g.look("long-pull")
			g.press("Cancel")
		}
		g.expectCancelled(job)
		g.run(writer, onScreen+"xdotool key Escape")
		g.clearBanners()

		// A terminal is opened after the offer was made.
		g.offerUpdate()
		g.hover("dev has an update")
		g.look("offer")
		g.liveInDev()
		g.press("Update")
		g.find("It is running*")
		g.hover("dev has an update")
		g.look("offer-while-running")
		g.press("Stop and update")
		g.expectVersion("second")
		g.find("Updating dev: done")
		g.clearBanners()

		g.run(writer, onScreen+"karapacectl launcher add dev broken; gio launch .local/share/applications/karapace.dev.broken.desktop")
		g.find("absent did not start in dev")
		g.look("launcher-fails")
		g.clearBanners()

		// The shell tells only the sender that a notification has gone, so this listens in.
		g.run(writer, onScreen+"systemd-run --user -q -u listener -p StandardOutput=file:$HOME/heard "+
			"dbus-monitor member=Notify member=NotificationClosed")
		g.startPull()
		g.find("Pulling toolchain")
		g.run(writer, "grep -c member=NotificationClosed heard >before || true; systemctl --user kill -s KILL karapaced")
		g.eventually(writer, "test $(grep -c member=NotificationClosed heard) -gt $(<before)")
	})
}

func TestOnRealGNOMEWithTheExtension(t *testing.T) {
	onEachShell(t, func(g gnome) {
		enable := "gnome-extensions enable " + g.extension
		g.run(writer, "karapacectl doctor || true", enable, "enable --now karapace-update.timer")
		g.run(writer, "karapacectl pull dev --store other 2>&1", enable)
		g.run(writer, onScreen+enable)
		g.eventually(writer, "{ karapacectl doctor || true; } | grep '^ok.*extension'")
		g.eventually(writer, daemonIdle)

		g.press("Karapace")
		g.press("Check for updates")
		g.find("There is an update")
		g.press("Update")
		g.expectVersion("second")
		g.press("Check for updates")
		g.find("Everything is up to date")
		g.eventually(writer, daemonIdle)

		g.press("Open terminal")
		g.expectState("Running")
		g.clearBanners()
		g.ask("global.get_window_actors().forEach(window => window.meta_window.minimize())")
		g.publish("third")
		g.run(writer, "karapacectl update --check; karapacectl import tree shop")
		job := g.startPull()
		g.run(writer, "sleep 30")
		g.press("Karapace")
		g.find("Update when it stops")
		g.look("extension")
		g.press("Cancel")
		g.expectCancelled(job)

		g.press("Update when it stops")
		g.find("Updates when it stops")
		g.press("Stop")
		g.find("Stop dev?")
		g.look("extension-asks")
		g.press("Cancel")
		g.expectState("Running")
		g.clearBanners()
		g.press("Karapace")
		g.press("Stop")
		g.find("Stop dev?")
		g.press("Stop")
		g.expectVersion("third")
		g.clearBanners()

		g.run(writer, "for i in {10..32}; do echo $i >tree/etc/version; karapacectl import tree work-$i; done")
		g.press("Karapace")
		g.run(writer, onScreen+"xdotool mousemove "+g.find("work-12")+" click --repeat 40 --delay 50 5")
		g.look("extension-scrolled")
		g.await("the last environment above the last button, on the screen", func() bool {
			var x, last, button int
			_, _ = fmt.Sscan(g.find("work-32")+" "+g.find("Check for updates"), &x, &last, &x, &button)
			return last < button && button < 800
		})
	})
}

// The entry has no StartupWMClass, as most have not.
func TestOnRealGNOMEAWindowBelongsToItsLauncher(t *testing.T) {
	onEachShell(t, func(g gnome) {
		g.run(writer, `mkdir -p tree/usr/share/pixmaps; cp /usr/share/icons/hicolor/scalable/apps/org.karapace.Karapace.svg tree/usr/share/pixmaps/logo.svg
			cp --parents -L /usr/bin/xlogo $(ldd /usr/bin/xlogo | grep -o '/[^ ]*') tree
			printf '[Desktop Entry]\nName=Logo\nExec=xlogo\nIcon=logo\n' >tree/usr/share/applications/xlogo.desktop
			karapacectl import tree dev; karapacectl launcher add dev xlogo`)

		const app = "imports.gi.Shell.AppSystem.get_default().lookup_app('karapace.dev.xlogo.desktop')"
		g.await("the menu entry", func() bool { return g.ask("!!"+app) == "true" })
		g.ask(app + ".activate()")
		g.await("its window", func() bool { return g.ask(app+".get_n_windows()") == "1" })
		g.ask("Main.overview.show()")
		g.look("launched")
	})
}
