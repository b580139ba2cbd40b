package core_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

const (
	busctlCall = "busctl --user call org.karapace.Store1 /org/karapace/Store1 org.karapace.Store1 "
	gdbusCall  = "gdbus call --session -d org.karapace.Store1 -o /org/karapace/Store1 -m org.karapace.Store1."
)

func TestBusctlAndGdbusDoTheMainJob(t *testing.T) {
	t.Parallel()
	rig.Require(t, "busctl")
	rig.Require(t, "gdbus")
	r, m := hubRemote(t), rig.NewMachine(t)
	m.Ctl("remote", "add", "team", r.push)
	finished := func(call string) string {
		job := regexp.MustCompile(dbusapi.JobPrefix + `\w+`).FindString(m.Shell(call))
		property := "busctl --user get-property org.karapace.Store1 " + job + " org.karapace.Store1.Job "
		rig.Eventually(t, call, func() bool { return !strings.Contains(m.Shell(property+"State"), "running") })
		return m.Shell(property + "State Result")
	}
	for _, step := range [][2]string{
		{gdbusCall + "Import 3 dev {} 3<" + version(t, 0), "imported dev"},
		{busctlCall + "Push 'sa{sv}' dev 2 tag s app@v1 limit-rate i 100000000", "app@v1"},
		{gdbusCall + `Pull app@v1 "{'name': <'copy'>}"`, "pulled copy"},
		{gdbusCall + "Export copy 3 {} 3>out.tar", "exported copy"},
		{busctlCall + "GC 'a{sv}' 1 dry-run b true", "would remove"},
		{gdbusCall + "Verify {}", "all sound"},
	} {
		if got := finished(step[0]); !strings.Contains(got, "succeeded") || !strings.Contains(got, step[1]) {
			t.Fatalf("%s: %s", step[0], got)
		}
	}
	id := strings.TrimSpace(m.Ctl("resolve", "app@v1"))
	shell := func(script string) rig.Result { return rig.Run(t, m.Command("bash", "-c", script)) }
	shell(busctlCall+"Resolve 'sa{sv}' app@v1 0").Expect(0, id)
	shell(gdbusCall+"List").Expect(0, "'env_id': <'"+id)
	shell("tar tf out.tar").Expect(0, "lib/file19")
	shell("gdbus introspect --session -d org.karapace.Store1 -o / -r").Expect(0, "Progress(o job,", "interface org.karapace.Store1.Job", "GetManagedObjects")
	shell(gdbusCall+"Resolve nothing {}").Expect(1, "org.karapace.Store1.Error.NotFound")
	shell(gdbusCall+`GC "{'dryrun': <true>}"`).Expect(1, "Error.InvalidArgument", `unknown option "dryrun"`)
	shell(gdbusCall+`GC "{'dry-run': <'yes'>}"`).Expect(1, "Error.InvalidArgument", "type b")
	shell(busctlCall+"Pull s dev").Expect(1, "expected a value")
}

func TestSignalsComeInOrderAndNotTooOften(t *testing.T) {
	t.Parallel()
	r, m := hubRemote(t), rig.NewMachine(t)
	publish(rig.NewMachine(t), version(t, 0), "dev", r.push)
	conn, err := dbus.Connect(m.Bus, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	rig.Check(t, err)
	defer conn.Close()
	rig.Check(t, conn.AddMatchSignal(dbus.WithMatchInterface(dbusapi.Interface), dbus.WithMatchObjectPath(dbusapi.Path)))
	signals := make(chan *dbus.Signal, 10)
	conn.Signal(signals)

	began := time.Now()
	pull(m, "dev", r.pull, "--limit-rate", "2M")
	seconds := time.Since(began).Seconds()
	m.Ctl("rename", "dev", "end")
	var order string
	done := map[string]uint64{}
	for signal := range signals {
		member := strings.TrimPrefix(signal.Name, dbusapi.Interface+".")
		if order += map[string]string{"JobNew": "N", "Progress": "p", "EnvironmentsChanged": "e", "JobFinished": "F"}[member]; member == "Progress" {
			phase, now := signal.Body[1].(string), signal.Body[2].(uint64)
			if now < done[phase] {
				t.Errorf("%s went from %d back to %d", phase, done[phase], now)
			}
			done[phase] = now
		}
		if strings.HasSuffix(order, "Fe") {
			break
		}
	}
	reports := strings.Count(order, "p")
	if !regexp.MustCompile(`^Npp+ep*Fe$`).MatchString(order) || float64(reports) > 10*seconds+1 {
		t.Errorf("the signals were %s, in %.1f s", order, seconds)
	}
}

func TestManyEmptyPullsAllEnd(t *testing.T) {
	t.Parallel()
	r, m := directoryRemote(t), rig.NewMachine(t)
	publish(m, rig.WriteFiles(t, rig.TempDir(t), map[string]string{"a": "1"}), "dev", r.push)
	client := m.Client()
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	for range rig.Scaled(200, 1000) {
		job, err := client.Pull(ctx, "dev", dbusapi.PullOptions{RemoteOptions: dbusapi.RemoteOptions{Remote: r.pull}})
		rig.Check(t, err)
		if result, err := job.Wait(ctx, nil); err != nil || result.MovedObjects != 0 {
			t.Fatalf("%+v, %v", result, err)
		}
	}
}

// endlessImport starts a job that reads from a pipe which nobody writes to.
func endlessImport(t *testing.T, client *dbusapi.Client) *dbusapi.Job[dbusapi.ImportResult] {
	reader, writer, err := os.Pipe()
	rig.Check(t, err)
	defer reader.Close()
	t.Cleanup(func() { _ = writer.Close() })
	job, err := client.Import(t.Context(), reader, "endless", dbusapi.ImportOptions{})
	rig.Check(t, err)
	return job
}

func TestALongJobHoldsNothingUpAndOutlivesItsClient(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	client := m.Client()
	id := string(endlessImport(t, client).ID)
	rig.Check(t, client.Close())
	m.Ctl("import", version(t, 0), "dev")
	for _, args := range [][]string{{"list"}, {"gc"}, {"verify"}, {"rm", "dev"}} {
		m.Ctl(args...)
	}
	m.Try("jobs").Expect(0, id+"  import  endless  running")
	m.Try("cancel", id).Expect(0, "cancelled")
	m.Try("cancel", "0000").Expect(1, "no job")
}

func TestASignalStopsJobsCleanly(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		m := rig.NewMachine(t)
		job := endlessImport(t, m.Client())
		status := m.Daemon.Stop(signal)
		if _, err := job.Wait(t.Context(), nil); status != 0 || !errors.Is(err, dbusapi.Cancelled) {
			t.Errorf("%v: the daemon ended with %d, and the job with %v", signal, status, err)
		}
		requireEmpty(t, m.Store+"/store/staging/*", m.Store+"/store/wal/*", m.Store+"/"+dbusapi.SocketName)
	}
}

func TestASecondDaemonSaysWhoHoldsTheLock(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	rig.Run(t, m.Command("karapaced")).Expect(3, fmt.Sprintf(`"karapaced" (pid %d)`, m.Daemon.Cmd.Process.Pid))
}

func TestCommandsStartTheDaemonAndLeaveNoProcess(t *testing.T) {
	t.Parallel()
	for _, withBus := range []bool{false, true} {
		m := rig.NewBareMachine(t)
		if withBus {
			m.StartBus()
		}
		var group sync.WaitGroup
		results := make([]rig.Result, 6)
		for i := range results {
			tree := version(t, i)
			group.Go(func() { results[i] = m.Try("import", tree, fmt.Sprint("env", i)) })
		}
		group.Wait()
		for _, result := range results {
			result.Expect(0)
		}
		// Another store has a daemon of its own, and takes nothing from the usual one.
		other := m.Path(strings.Repeat("long", 40))
		if a, b := rig.JSON[[]dbusapi.Environment](m, "list", "--store", other), rig.JSON[[]dbusapi.Environment](m, "list"); len(a) != 0 || len(b) != len(results) {
			t.Fatalf("the stores have %d and %d environments", len(a), len(b))
		}
		rig.Eventually(t, "the daemons to exit", func() bool {
			return m.Shell("cat /proc/[0-9]*/cmdline 2>/dev/null | grep -za '^"+m.Home+"/[.l]' || true") == ""
		})
	}
}

func TestAnErrorShowsAStrangeNameEscaped(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	tree := rig.WriteFiles(t, rig.TempDir(t), map[string]string{".wh.\xff\x1b[2J": ""})
	m.Try("import", tree, "dev").Expect(2, `.wh.\xff\x1b[2J`)
	m.Try("inspect", "\x1b[2J\xff").Expect(1, `\x1b[2J`)
}
