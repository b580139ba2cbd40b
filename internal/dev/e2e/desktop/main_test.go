// Package desktop tests how the daemon and the client behave in a user's session:
// activation and idling, progress on the desktop, and the commands that look after it all.
package desktop

import (
	"context"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// These are read before root is dropped, since the source tree may be closed to other users.
var manual, activationFile string

func TestMain(m *testing.M) {
	for path, into := range map[string]*string{"docs/reference/dbus.md": &manual, "dbus-policy/session/org.karapace.Store1.service": &activationFile} {
		data, err := os.ReadFile("../../../../" + path)
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		*into = string(data)
	}
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}, Released: true}))
}

// activating returns a machine whose bus starts the daemon from the shipped activation file.
func activating(t testing.TB, idle string) *rig.Machine {
	m := rig.NewBareMachine(t)
	m.Env = append(m.Env, "KARAPACE_IDLE_TIMEOUT="+idle)
	bin := strings.TrimSuffix(rig.Require(t, "karapaced"), "/karapaced")
	rig.WriteFiles(t, m.Path("services"), map[string]string{dbusapi.BusName + ".service": strings.ReplaceAll(activationFile, "@BINDIR@", bin)})
	m.StartBus()
	return m
}

func connect(t testing.TB, m *rig.Machine) *dbus.Conn {
	conn, err := dbus.Connect(m.Bus, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	rig.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// owner returns the unique name behind a name, or "".
func owner(conn *dbus.Conn, name string) (unique string) {
	_ = conn.BusObject().Call("org.freedesktop.DBus.GetNameOwner", 0, name).Store(&unique)
	return unique
}

func awaitOutput(t *testing.T, p *rig.Process, text string) {
	t.Helper()
	rig.Eventually(t, text, func() bool { return strings.Contains(p.Output(), text) })
}

// publish leaves the environment "dev" on the default remote, and not in the store.
func publish(t testing.TB, m *rig.Machine) {
	rig.WriteFiles(t, m.Path("tree"), map[string]string{"data": string(rig.Noise(1, 1<<20))})
	m.Shell("karapacectl import tree dev; karapacectl remote add usb ./usb; karapacectl push dev; karapacectl rm dev; karapacectl gc")
}

// slowPull starts a pull of "dev" that nobody attends, at a rate in bytes a second.
func slowPull(t *testing.T, client *dbusapi.Client, rate uint64) *dbusapi.Job[dbusapi.TransferResult] {
	job, err := client.Pull(context.Background(), "dev", dbusapi.PullOptions{RemoteOptions: dbusapi.RemoteOptions{LimitRate: rate}})
	rig.Check(t, err)
	return job
}

// crawl makes slowPull last for as long as a test needs.
const crawl = 10_000
