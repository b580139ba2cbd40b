package desktop

import (
	"os"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5"
	"github.com/godbus/dbus/v5/prop"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// behind leaves m with an older "dev" than its remote has, and returns the newer id.
func behind(t *testing.T, m *rig.Machine) dbusapi.EnvID {
	m.Env = append(m.Env, "XDG_RUNTIME_DIR="+rig.TempDir(t))
	publish(t, m)
	m.Ctl("pull", "dev")

	lead := rig.NewMachine(t)
	rig.WriteFiles(t, m.Path("tree"), map[string]string{"news": "a second version"})
	lead.Ctl("import", m.Path("tree"), "dev")
	return rig.JSON[dbusapi.TransferResult](lead, "push", "dev", "--remote", m.Path("usb")).EnvID
}

func idOfDev(m *rig.Machine) dbusapi.EnvID {
	return rig.JSON[dbusapi.Details](m, "inspect", "dev").EnvID
}

func TestAnUpdateIsDownloadedAndTakenWithOneClick(t *testing.T) {
	t.Parallel()
	m := activating(t, "100ms")
	dunst := rig.StartDunst(t, m)
	newer := behind(t, m)

	timer := rig.Start(t, m.Command("karapacectl", "offer-updates"))
	awaitOutput(t, dunst, "summary: 'dev has an update'")
	conn := connect(t, m)
	rig.Eventually(t, "the idle exit while the offer waits", func() bool { return owner(conn, dbusapi.BusName) == "" })
	if idOfDev(m) == newer {
		t.Fatal("it was updated before the click")
	}

	m.Shell("dunstctl action")
	rig.Equal(t, timer.Wait(), 0)
	awaitOutput(t, dunst, "Updating dev: done")
	rig.Equal(t, idOfDev(m), newer)
}

func TestAnOfferEndsWhenItIsDismissedOrOutOfDate(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	dunst := rig.StartDunst(t, m)
	behind(t, m)
	offers := func() int { return strings.Count(dunst.Output(), "summary: 'dev has an update'") }

	timer := rig.Start(t, m.Command("karapacectl", "offer-updates"))
	rig.Eventually(t, "the offer", func() bool { return offers() == 1 })
	m.Shell("dunstctl close")
	rig.Equal(t, timer.Wait(), 0)
	m.Ctl("offer-updates") // A second offer would keep this waiting.

	m.Shell(`rm -r "$XDG_RUNTIME_DIR/karapace-dismissed"`)
	timer = rig.Start(t, m.Command("karapacectl", "offer-updates"))
	rig.Eventually(t, "the next offer", func() bool { return offers() == 2 })
	m.Ctl("update", "dev")
	rig.Equal(t, timer.Wait(), 0)
	rig.Equal(t, m.Shell("dunstctl count displayed"), "0\n")
}

// The names, types and values are those of NetworkManager's and UPower's introspection data.
func TestTheTimerWaitsForAFreeConnectionAndACharge(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	behind(t, m)
	m.Env = append(m.Env, "DBUS_SYSTEM_BUS_ADDRESS="+m.Bus)

	const network, power = "org.freedesktop.NetworkManager", "org.freedesktop.UPower"
	conn := connect(t, m)
	export := func(path dbus.ObjectPath, iface, name string, property *prop.Prop) *prop.Properties {
		property.Emit = prop.EmitTrue
		properties, err := prop.Export(conn, path, prop.Map{iface: {name: property}})
		rig.Check(t, err)
		return properties
	}
	connection := export("/org/freedesktop/NetworkManager", network, "Metered", &prop.Prop{Value: uint32(1)})
	supply := export("/org/freedesktop/UPower", power, "OnBattery", &prop.Prop{Value: true})
	export("/org/freedesktop/UPower/devices/DisplayDevice", power+".Device", "Percentage", &prop.Prop{Value: 9.0})
	own(t, conn, network)
	own(t, conn, power)

	timer := rig.Start(t, m.Command("karapacectl", "offer-updates"))
	awaitOutput(t, timer, "the connection is metered")
	connection.SetMust(network, "Metered", uint32(2))
	awaitOutput(t, timer, "the battery is low")
	if jobs := m.Ctl("jobs"); strings.Contains(jobs, "update") {
		t.Fatalf("it has not waited:\n%s", jobs)
	}

	supply.SetMust(power, "OnBattery", false)
	rig.Equal(t, timer.Wait(), 0)
	m.Try("jobs").Expect(0, "update-check")

	rig.Check(t, os.Rename(m.Path("usb"), m.Path("unplugged")))
	m.Try("offer-updates").Expect(1, "usb")
}
