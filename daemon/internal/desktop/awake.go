package desktop

import (
	"os"
	"slices"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/notify"
)

// awakeAfter spares the desktop the many jobs that are over at once.
const awakeAfter = 2 * time.Second

// transfers are the kinds of job that a suspend would interrupt, because they use the network.
var transfers = []string{"pull", "push", "update", "import", "build", "rollback", "verify", "prune", "compact", "bundle-pull", "bundle-push"}

func keepsAwake(job *jobs.Job) bool {
	return !job.Options.Background && slices.Contains(transfers, job.Status().Kind)
}

// keepAwake keeps the machine from suspending for idleness until a job ends. The lid and the
// menu still suspend it. Each desktop has its own way, and one that is absent is no error.
func (p *Presenter) keepAwake(job *jobs.Job, ended <-chan struct{}) {
	select {
	case <-ended:
		return
	case <-time.After(awakeAfter):
	}
	reason := title(job.Status())

	// An inhibitor on the session bus ends with the connection, so a kill leaves none behind.
	if session := connect(p.address()); session != nil {
		defer session.Close()
		const noWindow, suspendOnly = uint32(0), uint32(4)
		notify.Call(session.Object("org.gnome.SessionManager", "/org/gnome/SessionManager"),
			"org.gnome.SessionManager.Inhibit", dbus.FlagNoAutoStart, notify.AppID, noWindow, reason, suspendOnly)
		notify.Call(session.Object("org.freedesktop.PowerManagement", "/org/freedesktop/PowerManagement/Inhibit"),
			"org.freedesktop.PowerManagement.Inhibit.Inhibit", dbus.FlagNoAutoStart, notify.AppName, reason)
	}
	if lock := inhibitLogind(reason); lock != nil {
		defer lock.Close()
	}
	<-ended
}

// inhibitLogind returns a file that holds logind's idle action off until it is closed, or nil.
func inhibitLogind(reason string) *os.File {
	system := connect(dbusapi.SystemBusAddress())
	if system == nil {
		return nil
	}
	defer system.Close()

	reply := notify.Call(system.Object("org.freedesktop.login1", "/org/freedesktop/login1"),
		"org.freedesktop.login1.Manager.Inhibit", dbus.FlagNoAutoStart, "idle", notify.AppName, reason, "block")
	var lock *os.File
	if len(reply.Body) == 0 || dbusapi.Unmarshal(reply.Body[0], &lock, false) != nil {
		return nil
	}
	return lock
}

// connect returns nil where there is no such bus.
func connect(address string) *dbus.Conn {
	if address == "" {
		return nil
	}
	conn, _ := dbus.Connect(address, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	return conn
}
