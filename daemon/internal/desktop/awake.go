package desktop

import (
	"io"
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

	if inhibitor := inhibitSuspend(p.address(), reason); inhibitor != nil {
		defer inhibitor.Close()
	}
	<-ended
}

// inhibitSuspend holds off suspend, and not the screen's lock, until its result is closed. That may be nil.
func inhibitSuspend(sessionBus, reason string) io.Closer {
	// An inhibitor on the session bus ends with the connection, so a kill leaves none behind.
	if session := connect(sessionBus); session != nil {
		const noWindow, suspendOnly = uint32(0), uint32(4)
		gnome := notify.Call(session.Object("org.gnome.SessionManager", "/org/gnome/SessionManager"),
			"org.gnome.SessionManager.Inhibit", dbus.FlagNoAutoStart, notify.AppID, noWindow, reason, suspendOnly)
		const power = "org.freedesktop.PowerManagement"
		plasma := notify.Call(session.Object(power, "/org/freedesktop/PowerManagement/Inhibit"),
			power+".Inhibit.Inhibit", dbus.FlagNoAutoStart, notify.AppName, reason)
		if gnome.Err == nil || plasma.Err == nil {
			return session
		}
		_ = session.Close()
	}
	return inhibitLogind(reason)
}

// inhibitLogind is for a desktop without a power manager. It does not take the lock "idle", under
// which swayidle and Plasma would not lock the screen either.
func inhibitLogind(reason string) io.Closer {
	system := connect(dbusapi.SystemBusAddress())
	if system == nil {
		return nil
	}
	defer system.Close()

	// Since systemd 257, "block" also binds its own user, who should still be able to suspend by hand.
	for _, mode := range []string{"block-weak", "block"} {
		reply := notify.Call(system.Object("org.freedesktop.login1", "/org/freedesktop/login1"),
			"org.freedesktop.login1.Manager.Inhibit", dbus.FlagNoAutoStart, "sleep", notify.AppName, reason, mode)

		var lock *os.File
		if len(reply.Body) > 0 && dbusapi.Unmarshal(reply.Body[0], &lock, false) == nil {
			return lock
		}
	}
	return nil
}

// connect returns nil where there is no such bus.
func connect(address string) *dbus.Conn {
	if address == "" {
		return nil
	}
	conn, _ := dbus.Connect(address, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	return conn
}
