package desktop

import (
	"context"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestNoCallOrSignalIsLostToAnIdleExit(t *testing.T) {
	t.Parallel()
	m := activating(t, "3ms")
	conn := connect(t, m)
	// An applet subscribes by the well-known name, so it hears nothing from a daemon that has given that up.
	rig.Check(t, conn.AddMatchSignal(dbus.WithMatchSender(dbusapi.BusName), dbus.WithMatchMember("JobFinished")))
	signals := make(chan *dbus.Signal, 16)
	conn.Signal(signals)
	daemons, pauses := map[string]bool{}, rand.New(rand.NewPCG(1, 2))
	for calls := 0; calls < 150 || len(daemons) < 10; calls++ {
		var job dbus.ObjectPath
		rig.Check(t, conn.Object(dbusapi.BusName, dbusapi.Path).Call(dbusapi.Interface+".GC", 0, dbusapi.Dict{"silent": dbus.MakeVariant(true)}).Store(&job))
		for heard := false; !heard; {
			select {
			case signal := <-signals:
				if heard = signal.Body[0] == any(job); heard {
					daemons[signal.Sender] = true
				}
			case <-time.After(time.Minute):
				t.Fatalf("the end of call %d's job was never heard", calls)
			}
		}
		time.Sleep(time.Duration(pauses.Int64N(int64(7 * time.Millisecond))))
	}
}

// The daemon is held between STOPPING=1 and giving up the name, by a notification socket that is full.
func TestAJobThatArrivesDuringTheExitKeepsTheDaemonReachable(t *testing.T) {
	t.Parallel()
	m := rig.NewBareMachine(t)
	m.StartBus()
	address := &net.UnixAddr{Name: m.Path("notify"), Net: "unixgram"}
	manager, err := net.ListenUnixgram("unixgram", address)
	rig.Check(t, err)
	defer manager.Close()
	m.Env = append(m.Env, "NOTIFY_SOCKET="+address.Name)
	daemon := m.StartDaemon("--idle-timeout", "1s")
	holder := m.Client()
	publish(t, m)
	for full := false; !full; {
		filler, err := net.DialUnix("unixgram", nil, address)
		rig.Check(t, err)
		_ = filler.SetDeadline(time.Now().Add(200 * time.Millisecond))
		_, err = filler.Write([]byte("filler"))
		full = err != nil
		_ = filler.Close()
	}
	rig.Check(t, holder.Close())
	time.Sleep(2 * time.Second)

	conn := connect(t, m)
	call := conn.Object(dbusapi.BusName, dbusapi.Path).Go(dbusapi.Interface+".Pull", 0, nil, "dev", dbusapi.Dict{"limit-rate": dbus.MakeVariant(uint64(crawl))})
	if owner(conn, dbusapi.BusName) == "" {
		t.Fatal("the name went before STOPPING=1")
	}
	stopping := make(chan struct{}, 1)
	go func() {
		for buffer := make([]byte, 512); ; {
			n, err := manager.Read(buffer)
			if err != nil {
				return
			} else if strings.HasPrefix(string(buffer[:n]), "STOPPING=1\nEXTEND_TIMEOUT_USEC=") && len(stopping) == 0 {
				stopping <- struct{}{}
			}
		}
	}()
	var job dbus.ObjectPath
	rig.Check(t, (<-call.Done).Store(&job))
	rig.Eventually(t, "STOPPING=1", func() bool { return len(stopping) > 0 })
	socket, err := dbusapi.DialStore(context.Background(), m.Store)
	rig.Check(t, err)
	rig.Check(t, socket.Close())
	rig.Check(t, conn.Object(dbusapi.BusName, job).Call(dbusapi.JobInterface+".Cancel", 0).Err)
	if status := daemon.Wait(); status != 0 {
		t.Errorf("the daemon's status is %d", status)
	}
}

func TestCallsWithinTheTimeOutReachOneProcess(t *testing.T) {
	t.Parallel()
	conn := connect(t, activating(t, "2s"))
	daemons := map[string]bool{}
	for start := time.Now(); time.Since(start) < 3*time.Second; time.Sleep(20 * time.Millisecond) {
		rig.Check(t, conn.Object(dbusapi.BusName, dbusapi.Path).Call(dbusapi.Interface+".List", 0).Err)
		daemons[owner(conn, dbusapi.BusName)] = true
	}
	if len(daemons) != 1 {
		t.Errorf("these answered: %v", daemons)
	}
	rig.Eventually(t, "the idle exit", func() bool { return owner(conn, dbusapi.BusName) == "" })
}

func TestAJobOutlastsTheTimeOutAndTheBus(t *testing.T) {
	t.Parallel()
	m := rig.NewBareMachine(t)
	bus := m.StartBus()
	daemon := m.StartDaemon()
	publish(t, m)
	m.Ctl("pull", "dev", "--detach", "--limit-rate", "500k")
	bus.Stop(syscall.SIGTERM)
	if status := daemon.Wait(); status != 1 || !strings.Contains(daemon.Output(), "pull succeeded") || !strings.Contains(daemon.Output(), "the bus has gone away") {
		t.Errorf("status %d: %s", status, daemon.Output())
	}

	m = activating(t, "20ms")
	publish(t, m)
	m.Ctl("pull", "dev", "--detach", "--limit-rate", "1M")
	conn := connect(t, m)
	rig.Eventually(t, "the idle exit", func() bool { return owner(conn, dbusapi.BusName) == "" })
	m.Ctl("inspect", "dev")
}

func TestADaemonFromCronIsBroughtOntoTheBus(t *testing.T) {
	t.Parallel()
	m := activating(t, "300ms")
	command := m.Command("karapacectl", "watch")
	command.Env = append(append([]string{}, m.Env...), "DBUS_SESSION_BUS_ADDRESS=")
	awaitOutput(t, rig.Start(t, command), "watching")
	first, err := dbusapi.DialStore(context.Background(), m.Store)
	rig.Check(t, err)
	defer first.Close()

	applet, err := dbusapi.Dial(context.Background(), m.Bus, true)
	rig.Check(t, err)
	defer applet.Close()
	if applet.Daemon.PID != first.Daemon.PID || first.Daemon.PID == uint32(os.Getpid()) {
		t.Errorf("the bus has process %d, and the socket %d", applet.Daemon.PID, first.Daemon.PID)
	}
}
