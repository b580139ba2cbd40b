package desktop

import (
	"archive/tar"
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func expectCancelled(t *testing.T, job *dbusapi.Job[dbusapi.TransferResult]) {
	t.Helper()
	if _, err := job.Wait(context.Background(), nil); !errors.Is(err, dbusapi.Cancelled) {
		t.Fatalf("the job ended with %v", err)
	}
}

func summarised(text string) func(notice) bool {
	return func(n notice) bool { return n.summary == text }
}

func TestPlasmaShowsANativeJob(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	kde, others := startPlasma(t, m), startNotifier(t, m)
	publish(t, m)
	job := slowPull(t, m.Client(), crawl)
	update := kde.updates.await(t, "progress", func(u dbusapi.Dict) bool { return u["processedBytes"].Value() != any(uint64(0)) })
	if update["title"].Value() != any("Pulling dev") || update["totalBytes"].Value() == any(uint64(0)) {
		t.Errorf("the view has %v", update)
	}
	rig.Check(t, kde.conn.Emit(viewPath, "org.kde.JobViewV3.cancelRequested"))
	expectCancelled(t, job)
	kde.terminated.await(t, "a cancelled view", func(end termination) bool { return end.code == 1 })

	m.Ctl("gc")
	slowPull(t, m.Client(), 400_000)
	kde.terminated.await(t, "a finished view", func(end termination) bool { return end == termination{} })

	reader, writer, err := os.Pipe()
	rig.Check(t, err)
	defer reader.Close()
	_, err = m.Client().Import(context.Background(), reader, "junk", dbusapi.ImportOptions{})
	rig.Check(t, err)
	archive := tar.NewWriter(writer)
	rig.Check(t, archive.WriteHeader(&tar.Header{Name: "cut-short", Size: 1 << 20}))
	_, err = archive.Write(make([]byte, 32<<10))
	rig.Check(t, err)
	kde.updates.await(t, "the import", func(u dbusapi.Dict) bool { return u["title"].Value() == any("Importing junk") })
	rig.Check(t, writer.Close())
	kde.terminated.await(t, "a failed view", func(end termination) bool { return end.code >= 100 && end.message != "" })
	if calls := others.all(); len(calls) > 0 {
		t.Errorf("there were notifications too: %v", calls)
	}
}

// startDunst runs a real notification server, which prints what it shows.
func TestDunstShowsProgressAndCancels(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	dunst := rig.StartDunst(t, m)
	publish(t, m)

	job := slowPull(t, m.Client(), crawl)
	rig.Eventually(t, "updates", func() bool { return strings.Count(dunst.Output(), "summary: 'Pulling dev'") >= 2 })
	if shown := m.Shell("dunstctl count displayed"); strings.TrimSpace(shown) != "1" {
		t.Errorf("%s notifications are shown", shown)
	}
	m.Shell("dunstctl action")
	expectCancelled(t, job)
	awaitOutput(t, dunst, "Pulling dev: cancelled")
	m.Ctl("gc")
	m.Ctl("pull", "dev", "--detach")
	awaitOutput(t, dunst, "Pulling dev: done")
}

func TestANotificationIsQuietAndStaysDismissed(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	server := startNotifier(t, m)
	publish(t, m)
	job := slowPull(t, m.Client(), 5*crawl)
	update := server.await(t, "an update in place", func(n notice) bool { return n.replaces == noticeID })
	_, hasBar := update.hints["value"].Value().(int32)
	if update.hints["desktop-entry"].Value() != any("org.karapace.Karapace") || !hasBar || update.hints["urgency"].Value() != any(byte(0)) || !slices.Equal(update.actions, []string{"cancel", "Cancel"}) {
		t.Errorf("the update is %v", update)
	}
	rig.Check(t, server.conn.Emit(notificationsPath, notifications+".ActionInvoked", noticeID+1, "cancel"))
	rig.Check(t, server.conn.Emit(notificationsPath, notifications+".NotificationClosed", noticeID, uint32(2)))
	before := len(server.all())
	time.Sleep(2 * time.Second)
	// One update may have crossed the signal.
	if after := server.all(); len(after) > before+1 || after[len(after)-1].summary != "Pulling dev" {
		t.Errorf("after it was dismissed came %v", after[before:])
	}
	// A daemon that is stopped still says how its jobs ended.
	job.Detach()
	m.Daemon.Stop(syscall.SIGTERM)
	if result := server.await(t, "the result", summarised("Pulling dev: cancelled")); result.replaces != 0 || len(result.actions) > 0 {
		t.Errorf("the result is %v", result)
	}
}

func TestOnlyJobsThatNobodySeesAreShown(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	server := startNotifier(t, m)
	publish(t, m)
	m.Ctl("pull", "dev", "--limit-rate", "1M")
	m.Ctl("pull", "dev", "--background")
	m.Ctl("gc", "--background")
	m.Ctl("verify", "--detach", "--no-notify")
	rig.WriteFiles(t, m.Path(".config/karapace"), map[string]string{"desktop.toml": "\uFEFFnotify = false\r\n"})
	m.Ctl("verify", "--background")
	m.Daemon.Stop(syscall.SIGTERM)
	rig.Check(t, os.Remove(m.Path(".config/karapace/desktop.toml")))
	m.StartDaemon("--no-notify")
	m.Ctl("verify", "--background")
	m.Daemon.Stop(syscall.SIGTERM)
	if calls := server.all(); len(calls) > 0 {
		t.Fatalf("these were shown: %v", calls)
	}

	m.StartDaemon()
	m.Try("pull", "dev", "--background", "--remote", "/absent/<b>&").Expect(1)
	if failure := server.await(t, "the failure", summarised("Pulling dev: failed")); !strings.Contains(failure.body, "/absent/&lt;b&gt;&amp;") {
		t.Errorf("the body is %q", failure.body)
	}

	m.Shell("karapacectl rm dev; karapacectl gc")
	terminal := rig.Start(t, m.Command("karapacectl", "pull", "dev", "--limit-rate", "10k"))
	awaitOutput(t, terminal, "%")
	terminal.Stop(syscall.SIGHUP)
	server.await(t, "the job of a terminal that was closed", summarised("Pulling dev"))
}

func TestAMissingOrHungNotificationServerIsHarmless(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	publish(t, m)
	_, err := slowPull(t, m.Client(), 1<<20).Wait(context.Background(), nil)
	rig.Check(t, err)

	m.Shell("karapacectl rm dev; karapacectl gc")
	conn, asked := connect(t, m), make(chan struct{}, 8)
	rig.Check(t, conn.ExportMethodTable(map[string]any{"GetCapabilities": func() ([]string, *dbus.Error) {
		asked <- struct{}{}
		<-t.Context().Done()
		return nil, nil
	}}, notificationsPath, notifications))
	own(t, conn, notifications)
	_, err = slowPull(t, m.Client(), 1<<20).Wait(context.Background(), nil)
	rig.Check(t, err)
	rig.Eventually(t, "the call that hangs", func() bool { return len(asked) > 0 })
	m.Ctl("inspect", "dev")
}

func TestTheNextDaemonClosesTheProgressOfOneThatWasKilled(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	server := startNotifier(t, m)
	publish(t, m)
	slowPull(t, m.Client(), 5*crawl)
	server.await(t, "an update in place", func(n notice) bool { return n.replaces == noticeID })

	m.Daemon.Stop(syscall.SIGKILL)
	m.StartDaemon()
	server.closed.await(t, "the closing", func(id uint32) bool { return id == noticeID })
}
