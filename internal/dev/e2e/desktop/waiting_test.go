package desktop

import (
	"os"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// follower has pulled "dev", which has a shell, and has a desktop.
type follower struct {
	rig.Desk
	lead   *rig.Machine
	server *notifier
}

func newFollower(t *testing.T) follower {
	f := follower{Desk: rig.Desk{Machine: rig.NewMachine(t), T: t}, lead: rig.NewMachine(t)}
	f.Env = append(f.Env, "XDG_RUNTIME_DIR="+rig.TempDir(t))
	f.server = startNotifier(t, f.Machine)

	rig.BusyboxTree(t, f.lead)
	f.publish("first")
	f.Ctl("pull", "dev", "--remote", f.Path("usb"))
	return f
}

func (f follower) publish(word string) {
	f.lead.Shell("echo " + word + " >tree/version; karapacectl import tree dev; karapacectl push dev --remote " + f.Path("usb"))
}

// reminder returns what enter says about updates.
func (f follower) reminder() string {
	lines := strings.Split(f.Try("enter", "dev", "--", "sh", "-c", ":").Expect(0).Stderr, "\n")
	return strings.Join(slices.DeleteFunc(lines, func(line string) bool { return !strings.Contains(line, "update") }), "\n")
}

func (f follower) count(summary string) int {
	return len(slices.DeleteFunc(f.server.all(), func(n notice) bool { return n.summary != summary }))
}

// press waits for the nth offer, checks its buttons, and presses one.
func (f follower) press(nth int, buttons, key string) {
	f.T.Helper()
	const summary = "dev has an update"
	rig.Eventually(f.T, "the offer", func() bool { return f.count(summary) == nth })

	offers := slices.DeleteFunc(f.server.all(), func(n notice) bool { return n.summary != summary })
	rig.Equal(f.T, strings.Join(offers[nth-1].actions, "|"), buttons)
	rig.Check(f.T, f.server.conn.Emit(notificationsPath, notifications+".ActionInvoked", noticeID, key))
}

const whileRunning = "when-stopped|Update when it stops|stop|Stop and update"

func TestAnOfferOutlastsATerminalAndAFailure(t *testing.T) {
	t.Parallel()
	f := newFollower(t)
	f.Sh("dev", "echo mine >/version")
	f.publish("second")

	timer := rig.Start(t, f.Command("karapacectl", "offer-updates"))
	f.server.await(t, "the offer", summarised("dev has an update"))
	if line := f.reminder(); !strings.HasPrefix(line, "note: dev has an update waiting") || strings.Contains(line, "\n") {
		t.Errorf("enter says %q", line)
	}

	f.Background("echo ready; exec sleep 600")
	f.press(1, "update|Update", "update")

	rig.Check(t, os.Rename(f.Path("usb"), f.Path("unplugged")))
	f.press(2, whileRunning, "stop")
	f.server.await(t, "the failure", summarised("Updating dev: failed"))
	rig.Check(t, os.Rename(f.Path("unplugged"), f.Path("usb")))

	f.press(3, whileRunning, "stop")
	rig.Equal(t, timer.Wait(), 0)
	f.server.await(t, "the result", summarised("Updating dev: done, with 1 conflict"))
	rig.Equal(t, f.reminder(), "")
}

func TestAnOfferCanWaitUntilTheEnvironmentStops(t *testing.T) {
	t.Parallel()
	f := newFollower(t)
	f.publish("second")
	f.Background("echo ready; exec sleep 600")

	timer := rig.Start(t, f.Command("karapacectl", "offer-updates"))
	f.press(1, whileRunning, "when-stopped")
	rig.Equal(t, timer.Wait(), 0)
	f.Ctl("offer-updates") // A second offer would keep this waiting.
	rig.Equal(t, f.reminder(), "note: dev will be updated when it stops")

	f.Ctl("stop", "dev")
	f.server.await(t, "the result", summarised("Updating dev: done"))
	rig.Equal(t, f.Sh("dev", "cat /version"), "second\n")
	rig.Equal(t, f.reminder(), "")
}

func TestFailingChecksAreToldOnce(t *testing.T) {
	t.Parallel()
	f := newFollower(t)

	for streak := 1; streak <= 2; streak++ {
		rig.Check(t, os.Rename(f.Path("usb"), f.Path("unplugged")))
		for range 3 {
			f.Try("offer-updates").Expect(1, "usb")
		}
		rig.Equal(t, f.count("Cannot check for updates of dev"), streak)
		if line := f.reminder(); !strings.Contains(line, "are failing") || !strings.Contains(line, "is mounted") {
			t.Errorf("enter says %q", line)
		}

		rig.Check(t, os.Rename(f.Path("unplugged"), f.Path("usb")))
		f.Ctl("offer-updates")
		rig.Equal(t, f.reminder(), "")
	}

	// A mistyped remote is not a check that fails.
	f.Try("update", "dev", "--check", "--remote", "/absent/remote").Expect(1)
	news, err := f.Client().Updates(t.Context())
	rig.Check(t, err)
	rig.Equal(t, slices.Equal(news, []dbusapi.UpdateNews{}), true)
}
