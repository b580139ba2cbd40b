// Package notify sends desktop notifications under Karapace's name and icon.
// A body is always shown as plain text, and every call has a time limit.
package notify

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	// AppName is shown to people.
	AppName = "Karapace"
	// AppID names the desktop entry and the icon.
	AppID = "org.karapace.Karapace"

	// BusName is the notification server's name and interface.
	BusName = "org.freedesktop.Notifications"

	callTime = 5 * time.Second
)

// Urgency is how much a notification may interrupt.
type Urgency byte

// On GNOME only Normal shows a banner, and does so again at each update.
const (
	Low Urgency = iota
	Normal
)

// ID is a notification's number on its server. 0 is none.
type ID uint32

// Action is a button. One whose Key is DefaultAction is a click on the notification itself.
type Action struct{ Key, Label string }

// DefaultAction is the key that the specification gives that click.
const DefaultAction = "default"

// Notification is what to show.
type Notification struct {
	Replaces      ID
	Summary, Body string
	Category      string
	Urgency       Urgency
	Actions       []Action
	// Percent, if set, is drawn as a bar by some servers.
	Percent *int32
	// Ongoing is for a notification that means nothing once the sender's connection has closed. It makes no sound.
	Ongoing bool
	// Life is how long it stays. 0 leaves that to the server, and Forever keeps it.
	Life time.Duration
}

// Forever is a Life.
const Forever time.Duration = -1

// Escape makes text safe where a desktop reads markup.
var Escape = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace

// Server is the desktop's notification server.
type Server struct {
	conn         *dbus.Conn
	capabilities []string
	// IsGNOME says that it is GNOME Shell, which has rules of its own.
	IsGNOME bool
	// Release is the first number of the server's version, or 0.
	Release int
	// Instance tells one run of the server from the next, since each numbers its notifications anew.
	Instance string
}

// Connect finds the server, and subscribes conn to its signals.
func Connect(conn *dbus.Conn) (*Server, error) {
	s := &Server{conn: conn}
	if err := s.call("GetCapabilities").Store(&s.capabilities); err != nil {
		return nil, err
	}
	information := s.call("GetServerInformation").Body
	s.IsGNOME = len(information) > 0 && information[0] == any("gnome-shell")
	if len(information) > 2 {
		_, _ = fmt.Sscanf(fmt.Sprint(information[2]), "%d", &s.Release)
	}

	// GNOME's server is a relay that comes and goes, and the shell behind it does the numbering.
	numberer := BusName
	if s.IsGNOME {
		numberer = "org.gnome.Shell"
	}
	var bus, owner string
	_ = Call(conn.BusObject(), "org.freedesktop.DBus.GetId", 0).Store(&bus)
	_ = Call(conn.BusObject(), "org.freedesktop.DBus.GetNameOwner", 0, numberer).Store(&owner)
	s.Instance = bus + owner

	return s, conn.AddMatchSignal(dbus.WithMatchSender(BusName), dbus.WithMatchInterface(BusName))
}

// Call calls a method of the desktop, which may hang, within a time limit.
func Call(object dbus.BusObject, member string, flags dbus.Flags, args ...any) *dbus.Call {
	ctx, cancel := context.WithTimeout(context.Background(), callTime)
	defer cancel()
	return object.CallWithContext(ctx, member, flags, args...)
}

func (s *Server) call(method string, args ...any) *dbus.Call {
	return Call(s.conn.Object(BusName, "/org/freedesktop/Notifications"), BusName+"."+method, 0, args...)
}

// Send shows a notification.
func (s *Server) Send(n Notification) (id ID, err error) {
	if slices.Contains(s.capabilities, "body-markup") {
		n.Body = Escape(n.Body)
	}
	var actions []string
	if slices.Contains(s.capabilities, "actions") {
		for _, action := range n.Actions {
			actions = append(actions, action.Key, action.Label)
		}
	}

	// GNOME ignores a notification's life. Where its relay tells it the sender, it withdraws all that share a name
	// when the connection that gave a desktop entry closes. It shows the entry's name, not this one.
	sender := AppName
	if s.IsGNOME && n.Ongoing {
		sender += " " + s.conn.Names()[0]
	}
	err = s.call("Notify", sender, uint32(n.Replaces), AppID, n.Summary, n.Body, actions, s.hints(n), timeout(n.Life)).Store(&id)
	return id, err
}

func (s *Server) hints(n Notification) map[string]dbus.Variant {
	hints := map[string]dbus.Variant{"urgency": dbus.MakeVariant(byte(n.Urgency)), "category": dbus.MakeVariant(n.Category)}
	// Plasma keeps only notifications with a desktop entry in its history.
	if n.Ongoing || !s.IsGNOME {
		hints["desktop-entry"] = dbus.MakeVariant(AppID)
	}
	if n.Ongoing {
		hints["suppress-sound"] = dbus.MakeVariant(true)
	}
	if n.Ongoing && s.IsGNOME {
		hints["resident"] = dbus.MakeVariant(true) // A click would remove it otherwise.
	}
	if n.Percent != nil {
		hints["value"] = dbus.MakeVariant(*n.Percent)
	}
	return hints
}

func timeout(life time.Duration) int32 {
	switch life {
	case 0:
		return -1
	case Forever:
		return 0
	}
	return int32(life.Milliseconds())
}

// Close withdraws a notification, if it is still there.
func (s *Server) Close(id ID) {
	if id != 0 {
		_ = s.call("CloseNotification", uint32(id))
	}
}

// Response is what the user did with a notification.
type Response struct {
	// Action is the key of the action that they chose, or "".
	Action string
	Closed bool
}

// ResponseTo reads a signal. The response is empty if the signal is about something else.
func ResponseTo(id ID, signal *dbus.Signal) (response Response) {
	if len(signal.Body) != 2 || signal.Body[0] != any(uint32(id)) {
		return response
	}
	if signal.Name == BusName+".ActionInvoked" {
		response.Action, _ = signal.Body[1].(string)
	}
	response.Closed = signal.Name == BusName+".NotificationClosed"
	return response
}

// WatchOwners subscribes conn to the coming and going of bus names.
func WatchOwners(conn *dbus.Conn, names ...string) error {
	for _, name := range names {
		err := conn.AddMatchSignal(dbus.WithMatchSender("org.freedesktop.DBus"), dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, name))
		if err != nil {
			return err
		}
	}
	return nil
}

// OwnerChange returns the name that a signal of WatchOwners is about, and its new owner, if any.
// The name is "" for another signal.
func OwnerChange(signal *dbus.Signal) (name, owner string) {
	var previous string
	if signal.Name != "org.freedesktop.DBus.NameOwnerChanged" || dbus.Store(signal.Body, &name, &previous, &owner) != nil {
		return "", ""
	}
	return name, owner
}
