package ctl

import (
	"context"
	"fmt"

	"github.com/godbus/dbus/v5"
)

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
