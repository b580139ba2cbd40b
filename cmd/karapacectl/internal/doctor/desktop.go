package doctor

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/cmd/karapacectl/internal/told"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

// Hint says how to turn on the parts that are off after installing. It names each part only once, ever.
func Hint(ctx context.Context) {
	address := dbusapi.SessionBusAddress()
	if address == "" {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	conn, err := dbus.Connect(address, dbus.WithContext(ctx))
	if err != nil {
		return
	}
	defer conn.Close()

	hinted := told.Read(told.DesktopHints)
	for _, f := range checkDesktop(ctx, conn) {
		if f.Status == warning && !slices.Contains(hinted, f.Check) {
			ui.Note("%s; %s", f.Detail, f.Remedy)
			hinted = append(hinted, f.Check)
		}
	}
	told.Write(told.DesktopHints, hinted)
}

// checkDesktop looks at what each user has to turn on for themselves.
func checkDesktop(ctx context.Context, conn *dbus.Conn) []finding {
	return append(checkUpdateTimer(ctx, conn), checkExtension(ctx, conn)...)
}

// checkUpdateTimer is silent where the timer is not installed, which checkTimer reports, or is masked on purpose.
func checkUpdateTimer(ctx context.Context, conn *dbus.Conn) []finding {
	const timer = "karapace-update.timer"
	var units []unitStatus
	_ = conn.Object("org.freedesktop.systemd1", "/org/freedesktop/systemd1").CallWithContext(ctx,
		"org.freedesktop.systemd1.Manager.ListUnitsByNames", dbus.FlagNoAutoStart, []string{timer}).Store(&units)

	switch {
	case len(units) == 0 || units[0].LoadState != "loaded":
		return nil
	case units[0].ActiveState == "active":
		return []finding{{"updates", healthy, timer + " is running", ""}}
	}
	return []finding{{"updates", warning, "nothing looks for updates of your environments",
		"run `systemctl --user enable --now " + timer + "`"}}
}

// Values of GNOME Shell's ExtensionState.
const extensionActive, extensionFailed, extensionOutOfDate = 1, 3, 4

// checkExtension is silent on another desktop.
func checkExtension(ctx context.Context, conn *dbus.Conn) []finding {
	const iface = "org.gnome.Shell.Extensions"
	ask := func(method, argument string) (answer dbusapi.Dict, err error) {
		shell := conn.Object("org.gnome.Shell", "/org/gnome/Shell")
		err = shell.CallWithContext(ctx, method, dbus.FlagNoAutoStart, argument).Store(&answer)
		return answer, err
	}

	properties, _ := ask("org.freedesktop.DBus.Properties.GetAll", iface)
	version, _ := properties["ShellVersion"].Value().(string)
	major, _ := strconv.Atoi(strings.Split(version, ".")[0])

	uuid := "karapace@karapace.org"
	if major < 45 {
		uuid = "karapace-43@karapace.org"
	}
	info, err := ask(iface+".GetExtensionInfo", uuid)
	if major < 43 || err != nil {
		return nil
	}

	f := finding{"extension", warning, "Karapace's menu in GNOME's top bar is off",
		"run `gnome-extensions enable " + uuid + "`"}
	switch state, isFound := info["state"].Value().(float64); {
	case !isFound:
		f.Remedy = "log in again so that GNOME finds it, and " + f.Remedy
	case state == extensionActive:
		f = finding{"extension", healthy, uuid + " is on", ""}
	case state == extensionFailed:
		f.Detail = fmt.Sprintf("%s has failed: %v", uuid, info["error"].Value())
		f.Remedy = "log in again, and read `journalctl --user -g karapace` if it stays so"
	case state == extensionOutOfDate:
		f.Detail = fmt.Sprintf("%s has not been tried with GNOME Shell %s", uuid, version)
		f.Remedy = "install a newer Karapace; notifications work without it"
	case properties["UserExtensionsEnabled"].Value() == any(false):
		f.Remedy = "run `gsettings set org.gnome.shell disable-user-extensions false`, and " + f.Remedy
	}
	return []finding{f}
}
