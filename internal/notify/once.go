package notify

import (
	"fmt"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
)

// Failure returns the notification of something that went wrong. Its texts may come from anywhere.
func Failure(summary, body string) Notification {
	return Notification{
		Summary: printable.String(fmt.Sprintf("%.100s", summary)), Body: printable.String(fmt.Sprintf("%.400s", body)),
		Category: "transfer.error", Urgency: Normal,
	}
}

// Tell sends a notification that has no buttons, and reports whether a desktop has taken it.
func Tell(n Notification) bool {
	address := dbusapi.SessionBusAddress()
	if address == "" {
		return false
	}
	conn, err := dbus.Connect(address)
	if err != nil {
		return false
	}
	defer conn.Close()

	server, err := Connect(conn)
	if err == nil {
		_, err = server.Send(n)
	}
	return err == nil
}
