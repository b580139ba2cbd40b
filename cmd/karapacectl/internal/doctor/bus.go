package doctor

import (
	"context"
	"fmt"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/cmd/karapacectl/internal/connect"
	"karapace.org/karapace/dbusapi"
)

func (s installation) checkBus(ctx context.Context) []finding {
	if s.address == "" {
		return []finding{{"bus", warning, "there is no session bus here, so commands work but desktop integrations and timers do not",
			"install dbus-user-session or your system's like, and log in again"}}
	}
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	conn, err := dbus.Connect(s.address, dbus.WithContext(ctx))
	if err != nil {
		return []finding{{"bus", broken, fmt.Sprintf("the %s bus does not answer: %v", s.bus, err),
			fmt.Sprintf("start it with `%s start dbus`, or correct the address %s", s.systemctl, s.address)}}
	}
	defer conn.Close()

	findings := []finding{{"bus", healthy, "the " + s.bus + " bus answers", ""}, s.checkActivation(ctx, conn), s.checkTimer(ctx, conn)}
	if !s.System {
		findings = append(findings, checkDesktop(ctx, conn)...)
	}
	return append(findings, s.checkDownloadTimers(ctx, conn)...)
}

// checkActivation has the bus start the daemon, which proves more than the file's being there.
func (s installation) checkActivation(ctx context.Context, conn *dbus.Conn) finding {
	if !connect.Activatable(ctx, s.address) {
		return finding{"activation", warning, "the bus cannot start karapaced, so other programs reach it only while it runs", "install the package, or run " + s.install}
	}
	if err := conn.Object(dbusapi.BusName, dbusapi.Path).CallWithContext(ctx, "org.freedesktop.DBus.Peer.Ping", 0).Err; err != nil {
		return finding{"activation", broken, "the bus fails to start karapaced: " + err.Error(),
			fmt.Sprintf("read `%s -u karapaced`; if the program has moved, run %s again", s.journalctl, s.install)}
	}
	return finding{"activation", healthy, "the bus starts karapaced when it is called", ""}
}

func (s installation) checkTimer(ctx context.Context, conn *dbus.Conn) finding {
	const systemd = "org.freedesktop.systemd1"
	var err error
	property := func(unit, iface, name string) (value string) {
		var path dbus.ObjectPath
		if err == nil {
			err = conn.Object(systemd, "/org/freedesktop/systemd1").CallWithContext(ctx, systemd+".Manager.LoadUnit", dbus.FlagNoAutoStart, unit).Store(&path)
		}
		if err == nil {
			err = conn.Object(systemd, path).CallWithContext(ctx, "org.freedesktop.DBus.Properties.Get", 0, systemd+"."+iface, name).Store(&value)
		}
		return value
	}
	loaded, active := property("karapace-gc.timer", "Unit", "LoadState"), property("karapace-gc.timer", "Unit", "ActiveState")
	result := property("karapace-gc.service", "Service", "Result")
	switch {
	case err != nil:
		return finding{"timer", warning, "systemd is not on this bus, so nothing collects garbage", fmt.Sprintf("run `%s gc --older-than 7d` weekly, as from cron", s.ctl)}
	case loaded == "masked":
		return finding{"timer", warning, "karapace-gc.timer is masked", fmt.Sprintf("run `%[1]s unmask karapace-gc.timer` and `%[1]s start karapace-gc.timer`", s.systemctl)}
	case loaded != "loaded":
		return finding{"timer", warning, "karapace-gc.timer is not installed", "install the package, or run " + s.install}
	case result != "success":
		return finding{"timer", broken, "the timer's last GC failed", fmt.Sprintf("read `%s -u karapace-gc`, then run `%s start karapace-gc`", s.journalctl, s.systemctl)}
	case active != "active":
		return finding{"timer", warning, "karapace-gc.timer is not running", fmt.Sprintf("run `%s start karapace-gc.timer`", s.systemctl)}
	}
	return finding{"timer", healthy, "karapace-gc.timer is running", ""}
}

// unitStatus is an entry of systemd's ListUnitsByPatterns.
type unitStatus struct {
	Name, Description, LoadState, ActiveState, SubState, Following string
	Path                                                           dbus.ObjectPath
	JobID                                                          uint32
	JobType                                                        string
	JobPath                                                        dbus.ObjectPath
}

// checkDownloadTimers warns of each timer's pull or update that has failed. Without systemd there are none.
func (s installation) checkDownloadTimers(ctx context.Context, conn *dbus.Conn) (findings []finding) {
	var units []unitStatus
	_ = conn.Object("org.freedesktop.systemd1", "/org/freedesktop/systemd1").CallWithContext(ctx,
		"org.freedesktop.systemd1.Manager.ListUnitsByPatterns", dbus.FlagNoAutoStart,
		[]string{"failed", "auto-restart"}, []string{"karapace-pull@*.service", "karapace-update.service"}).Store(&units)

	for _, unit := range units {
		detail := unit.Name + " has failed, and will try again"
		if unit.ActiveState == "failed" {
			detail = unit.Name + " has failed, and waits for its timer"
		}
		remedy := fmt.Sprintf("read `%s -u %s`, then run `%s restart %[2]s`", s.journalctl, unit.Name, s.systemctl)
		findings = append(findings, finding{"updates", warning, detail, remedy})
	}
	return findings
}
