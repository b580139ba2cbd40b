package rig

import (
	"strings"
	"testing"
)

// StartDunst gives a machine a display and a real notification server, whose output has each notification.
func StartDunst(t testing.TB, m *Machine) *Process {
	t.Helper()
	Require(t, "dunst")
	x := Start(t, m.Command(Require(t, "Xvfb"), "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "640x480x24"))

	var display string
	Eventually(t, "Xvfb", func() bool {
		for line := range strings.Lines(x.Output()) {
			if len(line) < 6 && strings.HasSuffix(line, "\n") {
				display = strings.TrimSpace(line)
			}
		}
		return display != ""
	})
	m.Env = append(m.Env, "DISPLAY=:"+display)

	dunst := Start(t, m.Command("stdbuf", "-oL", "dunst", "-print"))
	Eventually(t, "dunst", func() bool { return m.Command("dunstctl", "count").Run() == nil })
	return dunst
}
