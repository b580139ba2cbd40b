package desktop

import (
	"slices"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
)

const (
	notifications = "org.freedesktop.Notifications"
	cancelAction  = "cancel"
	// With any urgency but low, GNOME shows the banner again at each update.
	lowUrgency, normalUrgency = byte(0), byte(1)
	// progressLife lets the notification of a daemon that was killed go away by itself.
	progressLife = 30 * time.Second
	defaultLife  = int32(-1)
)

// notification is a job as one notification that is replaced in place. It has no
// desktop-entry hint: GNOME would withdraw the result when the idle daemon exits.
type notification struct {
	server       dbus.BusObject
	capabilities []string
	id           uint32
	// dismissed stops updates, each of which would bring it back.
	dismissed bool
	text      string
	sent      time.Time
}

func openNotification(conn *dbus.Conn) (view, error) {
	n := &notification{server: conn.Object(notifications, "/org/freedesktop/Notifications")}
	if err := call(n.server, notifications+".GetCapabilities", 0).Store(&n.capabilities); err != nil {
		return nil, err
	}
	return n, conn.AddMatchSignal(dbus.WithMatchSender(notifications), dbus.WithMatchInterface(notifications))
}

func (n *notification) send(icon, summary, body string, actions []string, hints dbusapi.Dict, life int32) error {
	if slices.Contains(n.capabilities, "body-markup") {
		body = escape(body)
	}
	if !slices.Contains(n.capabilities, "actions") {
		actions = nil
	}
	return call(n.server, notifications+".Notify", 0, appName, n.id, icon, summary, body, actions, hints, life).Store(&n.id)
}

func (n *notification) update(job dbusapi.JobProperties) error {
	text := figures(job)
	if n.dismissed || text == n.text && time.Since(n.sent) < progressLife/3 {
		return nil
	}
	n.text, n.sent = text, time.Now()
	hints := dbusapi.Dict{"urgency": dbus.MakeVariant(lowUrgency), "category": dbus.MakeVariant("transfer"), "suppress-sound": dbus.MakeVariant(true)}
	if job.Total > 0 {
		hints["value"] = dbus.MakeVariant(int32(percent(job)))
	}
	return n.send(appIcon, title(job), text, []string{cancelAction, "Cancel"}, hints, int32(progressLife.Milliseconds()))
}

func (n *notification) hear(signal *dbus.Signal) bool {
	if len(signal.Body) != 2 || signal.Body[0] != any(n.id) {
		return false
	}
	if signal.Name == notifications+".NotificationClosed" {
		n.dismissed = true
	}
	return signal.Name == notifications+".ActionInvoked" && signal.Body[1] == any(cancelAction)
}

func (n *notification) finish(job dbusapi.JobProperties) error {
	icon, verdict, category, urgency := appIcon, "done", "transfer.complete", normalUrgency
	switch job.State {
	case dbusapi.JobFailed:
		icon, verdict, category = "dialog-error", "failed", "transfer.error"
	case dbusapi.JobCancelled:
		verdict, category, urgency = "cancelled", "transfer", lowUrgency
	}
	if n.dismissed {
		n.id = 0
	}
	hints := dbusapi.Dict{"urgency": dbus.MakeVariant(urgency), "category": dbus.MakeVariant(category)}
	return n.send(icon, title(job)+": "+verdict, report(job), nil, hints, defaultLife)
}
