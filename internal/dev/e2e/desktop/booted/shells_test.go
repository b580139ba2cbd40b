package booted

import (
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// screen is a machine on which a real desktop shell runs, for the user writer.
type screen struct {
	machine
	// desktops is the folder of `make test-desktops`.
	desktops string
}

const onScreen = "export DISPLAY=:7 DBUS_SESSION_BUS_ADDRESS=unix:path=$XDG_RUNTIME_DIR/bus\n"

// startShell boots a machine with the package and two versions of "dev", and runs a script that starts a shell.
func startShell(t *testing.T, script string) screen {
	desktops := os.Getenv("KARAPACE_TEST_DESKTOPS")
	if desktops == "" {
		t.Skip("`make test-desktops` runs this")
	}
	s := screen{bootWith(t, desktops), desktops}
	s.run(root, "dpkg -i /media/shared/karapace_*.deb; mkdir -p -m 1777 /tmp/.X11-unix; systemctl start systemd-logind")
	s.logIn(writer)
	s.run(writer, "mkdir -p tree/bin; cp "+rig.Require(t, "busybox")+" tree/bin; ln -s busybox tree/bin/sh; ln -s busybox tree/bin/sleep\n"+versions+`
		mkdir big; head -c 40M /dev/urandom >big/data; lead import big toolchain; lead push toolchain
		systemd-run --user -q -u screen Xvfb :7 -screen 0 1280x800x24 -nolisten tcp`)
	s.eventually(writer, onScreen+"xdotool getmouselocation")
	s.run(writer, onScreen+"export LIBGL_ALWAYS_SOFTWARE=1 XDG_SESSION_TYPE=x11 NO_AT_BRIDGE=1\n"+script)
	return s
}

// look waits for the shell to draw, and keeps a screenshot.
func (s screen) look(name string) {
	s.t.Helper()
	png := s.try(writer, onScreen+"sleep 2; xwd -root -silent | convert xwd:- png:-").Expect(0).Stdout
	folder := filepath.Join(s.desktops, "screenshots")
	rig.Check(s.t, os.MkdirAll(folder, 0o755))
	rig.Check(s.t, os.WriteFile(filepath.Join(folder, name+".png"), []byte(png), 0o644))
}

// click takes "X Y". Some buttons appear only once the pointer is over them.
func (s screen) click(place string) {
	s.t.Helper()
	s.run(writer, onScreen+"xdotool mousemove "+place+" sleep 1 click 1")
}

func (s screen) startPull() string {
	s.t.Helper()
	return s.run(writer, "karapacectl gc >/dev/null; karapacectl pull toolchain --detach --limit-rate 500k")
}

func (s screen) expectCancelled(job string) {
	s.t.Helper()
	s.eventually(writer, "karapacectl jobs | grep '"+job+".*cancelled'")
}

func (s screen) offerUpdate() {
	s.t.Helper()
	s.run(writer, "systemctl --user start karapace-update")
	s.eventually(writer, "karapacectl jobs | grep 'update-check.*succeeded'")
}

const startPlasma = `export XDG_CURRENT_DESKTOP=KDE KDE_FULL_SESSION=true KDE_SESSION_VERSION=5 QT_QUICK_BACKEND=software KWIN_COMPOSE=N
	dbus-update-activation-environment --systemd --all
	systemd-run --user -q -u windows kwin_x11
	systemd-run --user -q -u shell plasmashell --no-respawn
	gdbus wait --session --timeout 120 org.kde.JobViewServer; sleep 15`

// Where the buttons are on a screen of 1280 by 800. The screenshots show them.
const (
	plasmaCancel  = "1193 700"
	plasmaUpdate  = "1200 700"
	plasmaHistory = "1065 778"

	gnomeClock     = "640 15"
	gnomeBanner    = "640 70"
	gnomeAction    = "640 130"
	gnomeIndicator = "1200 15"
	gnomeCancel    = "1215 70"
	gnomeUpdate    = "1064 63"
	gnomeTerminal  = "1183 63"
	gnomeStop      = "1075 63"
)

func TestOnRealPlasma(t *testing.T) {
	s := startShell(t, startPlasma)

	job := s.startPull()
	s.run(writer, "sleep 8")
	s.look("plasma-pull")
	s.run(writer, onScreen+"systemctl --user restart shell; gdbus wait --session --timeout 120 org.kde.JobViewServer; sleep 15")
	s.look("plasma-pull-after-restart")
	s.click(plasmaCancel)
	s.expectCancelled(job)

	s.offerUpdate()
	s.look("plasma-offer")
	s.click(plasmaUpdate)
	s.eventually(writer, isUpdated)
	s.look("plasma-updated")

	s.run(writer, onScreen+"xdotool mousemove 0 0; karapacectl pull absent --detach; sleep 12")
	s.click(plasmaHistory)
	s.look("plasma-history-with-a-failure")
}

const startGNOME = `export XDG_CURRENT_DESKTOP=GNOME
	dbus-update-activation-environment --systemd --all
	gsettings set org.gnome.shell welcome-dialog-last-shown-version 999
	systemd-run --user -q -u shell gnome-shell --x11 --sm-disable
	gdbus wait --session --timeout 120 org.gnome.Shell.Screenshot; sleep 10; xdotool key Escape`

func TestOnRealGNOME(t *testing.T) {
	s := startShell(t, startGNOME)

	job := s.startPull()
	s.look("gnome-pull")
	s.run(writer, onScreen+"xdotool mousemove "+gnomeBanner)
	s.look("gnome-pull-buttons")
	s.click(gnomeAction)
	s.expectCancelled(job)

	s.offerUpdate()
	s.run(writer, onScreen+"sleep 1; xdotool mousemove "+gnomeBanner)
	s.look("gnome-offer")
	s.click(gnomeAction)
	s.eventually(writer, isUpdated)
	s.look("gnome-updated")

	// The shell tells only the sender that a notification has gone, so this listens in.
	s.run(writer, onScreen+"systemd-run --user -q -u listener -p StandardOutput=file:$HOME/heard dbus-monitor member=Notify member=NotificationClosed")
	s.startPull()
	s.eventually(writer, "grep 'Pulling toolchain' heard")
	s.run(writer, "sleep 1; grep -c member=NotificationClosed heard >before || true; systemctl --user kill -s KILL karapaced")
	s.eventually(writer, "test $(grep -c member=NotificationClosed heard) -gt $(<before)")
	s.click(gnomeClock)
	s.look("gnome-list-after-a-kill")
}

func TestOnRealGNOMEWithTheExtension(t *testing.T) {
	s := startShell(t, `gsettings set org.gnome.shell enabled-extensions "['karapace-43@karapace.org']"`+"\n"+startGNOME)
	s.eventually(writer, daemonIdle)

	s.run(writer, "karapacectl update --check")
	job := s.startPull()
	s.run(writer, "sleep 8")
	s.click(gnomeIndicator)
	s.look("gnome-extension")
	s.click(gnomeCancel)
	s.expectCancelled(job)

	s.look("gnome-extension-idle")
	s.click(gnomeUpdate)
	s.eventually(writer, isUpdated)
	s.eventually(writer, daemonIdle)

	s.click(gnomeTerminal)
	s.eventually(writer, "karapacectl list | grep '^dev.*Running'")
	s.click(gnomeIndicator)
	s.look("gnome-extension-running")
	s.click(gnomeStop)
	s.eventually(writer, "karapacectl list | grep '^dev.*Built'")
}
