// Package dbusapi is the contract between karapaced and its clients: names,
// introspection XML, error names, the dictionaries as Go types, and a client.
// docs/reference/dbus.md describes each member.
//
// Once released, nothing here is removed or changes its meaning. A field's json
// tag is its key both in a D-Bus dictionary and in `karapacectl --json`.
package dbusapi

import (
	"embed"
	"os"
	"path/filepath"

	"github.com/godbus/dbus/v5"
)

// Where the daemon is on a bus.
const (
	BusName      = "org.karapace.Store1"
	Interface    = "org.karapace.Store1"
	JobInterface = "org.karapace.Store1.Job"

	Path dbus.ObjectPath = "/org/karapace/Store1"
	// JobPrefix is followed by a job's id.
	JobPrefix = string(Path) + "/jobs/"
)

//go:embed *.xml
var interfaces embed.FS

// IntrospectionXML returns the document for one of the daemon's interfaces, or "".
func IntrospectionXML(name string) string {
	data, _ := interfaces.ReadFile(name + ".xml")
	return string(data)
}

// SessionBusAddress returns the session bus of this environment, or "". Unlike
// godbus it never launches a bus, nor looks for one in another login session.
func SessionBusAddress() string {
	if address := os.Getenv("DBUS_SESSION_BUS_ADDRESS"); address != "" && address != "autolaunch:" {
		return address
	}
	if dir := os.Getenv("XDG_RUNTIME_DIR"); dir != "" {
		if _, err := os.Stat(dir + "/bus"); err == nil {
			return "unix:path=" + dbus.EscapeBusAddressValue(dir+"/bus")
		}
	}
	return ""
}

// SystemBusAddress returns the address of the system bus.
func SystemBusAddress() string {
	if address := os.Getenv("DBUS_SYSTEM_BUS_ADDRESS"); address != "" {
		return address
	}
	return "unix:path=/run/dbus/system_bus_socket"
}

// DefaultStore returns the user's store: $XDG_DATA_HOME/karapace.
func DefaultStore() (string, error) {
	if dir := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "karapace"), nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local/share/karapace"), err
}

// SocketName is the socket, in the root of a user's store, on which its daemon
// speaks D-Bus without a bus.
const SocketName = "daemon.sock"
