package booted

import "testing"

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
)

func TestOnRealPlasma(t *testing.T) {
	s := startShell(t, "", startPlasma)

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
