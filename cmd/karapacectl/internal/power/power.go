// Package power tells whether now is a good time for a download that nobody asked for.
// It asks NetworkManager and UPower; where one is absent, it sees nothing against it.
package power

import (
	"context"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/notify"
)

const (
	networkManager     = "org.freedesktop.NetworkManager"
	networkManagerPath = "/org/freedesktop/NetworkManager"
	// Values of NMMetered: set by the user, and guessed, as for a phone's hotspot.
	metered, probablyMetered = 1, 3
	// Values of NMState. Those between are asleep, disconnected, and on the way from or to a connection.
	unknownState, connectedLocally = 0, 50

	upower      = "org.freedesktop.UPower"
	upowerPath  = "/org/freedesktop/UPower"
	batteryPath = upowerPath + "/devices/DisplayDevice"
	lowPercent  = 20

	properties = "org.freedesktop.DBus.Properties"
)

// Wait returns once the connection is not metered and the battery is not low.
// It calls waiting with each new reason to wait.
func Wait(ctx context.Context, waiting func(reason string)) error {
	conn, err := dbus.Connect(dbusapi.SystemBusAddress())
	if err != nil {
		return nil
	}
	defer conn.Close()

	changes := make(chan *dbus.Signal, 16)
	conn.Signal(changes)
	for _, path := range []dbus.ObjectPath{networkManagerPath, upowerPath, batteryPath} {
		if err := conn.AddMatchSignal(dbus.WithMatchObjectPath(path), dbus.WithMatchInterface(properties)); err != nil {
			return err
		}
	}

	said := ""
	for reason := obstacle(conn); reason != ""; reason = obstacle(conn) {
		if reason != said {
			waiting(reason)
			said = reason
		}
		select {
		case <-changes:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// IsOffline reports that NetworkManager has no connection, which the user can see for themselves.
func IsOffline() bool {
	conn, err := dbus.Connect(dbusapi.SystemBusAddress())
	if err != nil {
		return false
	}
	defer conn.Close()

	state, _ := property[uint32](conn.Object(networkManager, networkManagerPath), networkManager, "State")
	return state != unknownState && state < connectedLocally
}

func obstacle(conn *dbus.Conn) string {
	cost, _ := property[uint32](conn.Object(networkManager, networkManagerPath), networkManager, "Metered")
	if cost == metered || cost == probablyMetered {
		return "the connection is metered"
	}
	onBattery, _ := property[bool](conn.Object(upower, upowerPath), upower, "OnBattery")
	charge, known := property[float64](conn.Object(upower, batteryPath), upower+".Device", "Percentage")
	if onBattery && known && charge <= lowPercent {
		return "the battery is low"
	}
	return ""
}

func property[T bool | uint32 | float64](object dbus.BusObject, iface, name string) (value T, known bool) {
	err := notify.Call(object, properties+".Get", dbus.FlagNoAutoStart, iface, name).Store(&value)
	return value, err == nil
}
