package power

import (
	"os"
	"testing"

	"github.com/godbus/dbus/v5"
	"github.com/godbus/dbus/v5/prop"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

// The two services are stand-ins, with the names and types of their interfaces' documentation.
func TestItWaitsForEachObstacleToGo(t *testing.T) {
	m := rig.NewBareMachine(t)
	m.StartBus()
	t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", m.Bus)
	rig.Check(t, Wait(t.Context(), func(reason string) { t.Errorf("with neither service: %s", reason) }))

	conn, err := dbus.Connect(m.Bus)
	rig.Check(t, err)
	defer conn.Close()
	export := func(path dbus.ObjectPath, iface, name string, value any) *prop.Properties {
		object, err := prop.Export(conn, path, prop.Map{iface: {name: {Value: value, Emit: prop.EmitTrue}}})
		rig.Check(t, err)
		return object
	}
	network := export("/org/freedesktop/NetworkManager", "org.freedesktop.NetworkManager", "Metered", uint32(3))
	supply := export("/org/freedesktop/UPower", "org.freedesktop.UPower", "OnBattery", true)
	export("/org/freedesktop/UPower/devices/DisplayDevice", "org.freedesktop.UPower.Device", "Percentage", 9.0)
	for _, name := range []string{"org.freedesktop.NetworkManager", "org.freedesktop.UPower"} {
		_, err := conn.RequestName(name, 0)
		rig.Check(t, err)
	}

	var reasons []string
	rig.Check(t, Wait(t.Context(), func(reason string) {
		reasons = append(reasons, reason)
		if len(reasons) == 1 {
			network.SetMust("org.freedesktop.NetworkManager", "Metered", uint32(4))
		} else {
			supply.SetMust("org.freedesktop.UPower", "OnBattery", false)
		}
	}))
	rig.SameLines(t, []string{"the connection is metered", "the battery is low"}, reasons)
}
