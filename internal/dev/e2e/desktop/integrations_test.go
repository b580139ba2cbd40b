package desktop

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestALateListenerLearnsWhatAJobIs(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	publish(t, m)
	job := slowPull(t, m.Client(), crawl)

	call := "busctl --user get-property " + dbusapi.BusName + " " + string(job.ID.Path()) + " " + dbusapi.JobInterface
	rig.Equal(t, m.Shell(call+" Kind Subject State"), "s \"pull\"\ns \"dev\"\ns \"running\"\n")
}

func TestResultsOutliveTheIdleExit(t *testing.T) {
	t.Parallel()
	m := activating(t, "100ms")
	conn := connect(t, m)
	m.Try("pull", "dev", "--remote", "/absent").Expect(1)
	rig.WriteFiles(t, m.Path("tree"), map[string]string{"file": "text"})
	imported := rig.JSON[dbusapi.ImportResult](m, "import", "tree", "dev")
	rig.Eventually(t, "the idle exit", func() bool { return owner(conn, dbusapi.BusName) == "" })

	objects := m.Shell("busctl --user call " + dbusapi.BusName + " " + string(dbusapi.Path) +
		" org.freedesktop.DBus.ObjectManager GetManagedObjects")
	for _, want := range []string{`"failed"`, "/absent", `"succeeded"`, string(imported.EnvID)} {
		if !strings.Contains(objects, want) {
			t.Errorf("%s is not among the jobs: %s", want, objects)
		}
	}
}

func TestEachChangeToARemoteIsSignalled(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	m.Shell(rig.Require(t, "ssh-keygen") + " -q -t ed25519 -N '' -f key")
	conn, signals := connect(t, m), make(chan *dbus.Signal, 16)
	rig.Check(t, conn.AddMatchSignal(dbus.WithMatchSender(dbusapi.BusName), dbus.WithMatchMember("RemotesChanged")))
	conn.Signal(signals)

	for _, command := range []string{"add usb ./usb", "add nas ./nas", "default nas", "trust nas key.pub", "remove usb"} {
		m.Ctl(append([]string{"remote"}, strings.Fields(command)...)...)
		rig.Eventually(t, "the signal for "+command, func() bool {
			select {
			case signal := <-signals:
				return signal.Name == dbusapi.Interface+".RemotesChanged"
			default:
				return false
			}
		})
	}
}

func TestNotificationsGiveWayToAnApplet(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	server, applet := startNotifier(t, m), connect(t, m)
	own(t, applet, dbusapi.PresenterName)
	publish(t, m)

	slowPull(t, m.Client(), 400_000)
	server.await(t, "the result", summarised("Pulling dev: done"))
	if slices.ContainsFunc(server.all(), summarised("Pulling dev")) {
		t.Fatalf("progress was shown beside the applet: %v", server.all())
	}

	m.Shell("karapacectl rm dev; karapacectl gc")
	slowPull(t, m.Client(), crawl)
	rig.Check(t, applet.Close())
	server.await(t, "the progress, once the applet has gone", summarised("Pulling dev"))
}

func TestPlasmasJobReturnsWithItsShell(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	publish(t, m)
	job := slowPull(t, m.Client(), crawl)
	anyUpdate := func(dbusapi.Dict) bool { return true }

	first := startPlasma(t, m)
	first.updates.await(t, "progress", anyUpdate)
	rig.Check(t, first.conn.Close())
	conn := connect(t, m)
	rig.Eventually(t, "the shell's exit", func() bool { return owner(conn, "org.kde.JobViewServer") == "" })

	second := startPlasma(t, m)
	second.updates.await(t, "progress in the new shell", anyUpdate)
	rig.Check(t, second.conn.Emit(viewPath, "org.kde.JobViewV3.cancelRequested"))
	expectCancelled(t, job)
}

// The signature and the flag are those of gnome-session's org.gnome.SessionManager.xml.
func TestATransferKeepsGNOMEAwakeUntilItEnds(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	conn := connect(t, m)
	var holders record[dbus.Sender]
	rig.Check(t, conn.ExportMethodTable(map[string]any{
		"Inhibit": func(message dbus.Message, sender dbus.Sender, _ string, _ uint32, reason string, flags uint32) (uint32, *dbus.Error) {
			expectSignature(t, message, "susu")
			if reason != "Pulling dev" || flags != 4 {
				t.Errorf("the reason is %q, and the flags are %d", reason, flags)
			}
			holders.add(sender)
			return 1, nil
		},
	}, "/org/gnome/SessionManager", "org.gnome.SessionManager"))
	own(t, conn, "org.gnome.SessionManager")
	publish(t, m)

	job := slowPull(t, m.Client(), crawl)
	holder := holders.await(t, "the inhibitor", func(dbus.Sender) bool { return true })
	m.Ctl("cancel", string(job.ID))
	rig.Eventually(t, "the inhibitor's end", func() bool { return owner(conn, string(holder)) == "" })
}

// A daemon that is stopped stands for a machine that sleeps: its clock goes on, and its connections go stale.
func TestAPullGoesOnAfterTheDaemonWasSuspended(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	publish(t, m)
	server := rig.NewStaticServer(t, m.Path("usb"))

	pull := rig.Start(t, m.Command("karapacectl", "pull", "dev", "--remote", server.URL(), "--limit-rate", "300k", "--stall-timeout", "1s"))
	awaitOutput(t, pull, "%")
	rig.Check(t, m.Daemon.Cmd.Process.Signal(syscall.SIGSTOP))
	m.Shell("sleep 2")
	rig.Check(t, m.Daemon.Cmd.Process.Signal(syscall.SIGCONT))
	rig.Equal(t, pull.Wait(), 0)
	m.Try("verify").Expect(0, "1 environment", "all sound")
}
