package desktop

import (
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/notify"
)

const (
	cancelAction = "cancel"
	// progressLife lets the notification of a daemon that was killed go away by itself.
	progressLife = 30 * time.Second
	// GNOME draws an entry anew at each update, and takes a banner down at the first quiet one.
	gnomeRefresh = 10 * time.Second
)

// notification is a job as one notification that is replaced in place.
type notification struct {
	server *notify.Server
	marks  marks
	// background keeps even the first update quiet.
	background bool

	id notify.ID
	// dismissed stops updates, each of which would bring it back.
	dismissed bool
	// announced says that it has had its banner.
	announced bool
	urgency   notify.Urgency
	text      string
	sent      time.Time
}

func openNotification(conn *dbus.Conn, marks marks, background bool) (view, error) {
	server, err := notify.Connect(conn)
	return &notification{server: server, marks: marks, background: background}, err
}

func (n *notification) update(job dbusapi.JobProperties) error {
	text := figures(job)
	if n.dismissed || n.announced && !n.isStale(text) {
		return nil
	}
	progress := notify.Notification{
		Replaces: n.id, Summary: title(job), Body: text, Category: "transfer",
		Actions: []notify.Action{{Key: cancelAction, Label: "Cancel"}}, Ongoing: true, Life: progressLife,
	}
	if job.Total > 0 {
		progress.Percent = new(int32(percent(job)))
	}
	if n.server.IsGNOME {
		// Its list has no buttons, so a click there brings the banner back.
		progress.Actions = append(progress.Actions, notify.Action{Key: notify.DefaultAction, Label: "Show"})
		if !n.announced && (!n.background || n.id != 0) {
			progress.Urgency = notify.Normal
		}
		// Shell 48 fails on a change of urgency, and leaves the entry blank. Earlier ones need the
		// change, since they give no banner to a new entry while their list is open.
		if progress.Urgency != n.urgency && n.server.Release >= 48 {
			n.withdraw()
			progress.Replaces = 0
		}
	}

	n.announced, n.urgency, n.text, n.sent = true, progress.Urgency, text, time.Now()
	id, err := n.server.Send(progress)
	n.setID(id)
	return err
}

func (n *notification) setID(id notify.ID) {
	if id != n.id {
		n.marks.remove(n.server, n.id)
		n.marks.add(n.server, id)
		n.id = id
	}
}

func (n *notification) isStale(text string) bool {
	if n.server.IsGNOME {
		return text != n.text && time.Since(n.sent) >= gnomeRefresh
	}
	return text != n.text || time.Since(n.sent) >= progressLife/3
}

func (n *notification) hear(signal *dbus.Signal) bool {
	response := notify.ResponseTo(n.id, signal)
	if response.Closed {
		n.dismissed = true
		n.setID(0)
	}
	if response.Action == notify.DefaultAction {
		n.announced = false
	}
	return response.Action == cancelAction
}

func (n *notification) withdraw() {
	n.server.Close(n.id)
	n.setID(0)
}

func (n *notification) finish(job dbusapi.JobProperties) error {
	result := notify.Notification{
		Replaces: n.id, Summary: verdict(job), Body: report(job), Category: "transfer.complete", Urgency: notify.Normal,
	}
	switch job.State {
	case dbusapi.JobFailed:
		result.Category = "transfer.error"
	case dbusapi.JobCancelled:
		result.Category, result.Urgency = "transfer", notify.Low
	}
	if n.server.IsGNOME {
		// In the progress's place it would go with this connection.
		n.withdraw()
		result.Replaces = 0
	}
	_, err := n.server.Send(result)
	n.setID(0)
	return err
}
