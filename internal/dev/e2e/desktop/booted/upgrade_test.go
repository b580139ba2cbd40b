package booted

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// packageRelease puts a release's packages into /media/shared/VERSION.
func packageRelease(t *testing.T, release rig.Release) {
	files, err := shared()
	rig.Check(t, err)

	command := exec.Command(source+"/packaging/package.sh", filepath.Join(files, release.Version), "deb")
	command.Env = append(os.Environ(), "BIN="+release.Programs(t), "COMPRESSION=1")
	rig.Run(t, command).Expect(0)
}

// dpkg replaces the very files that the session, the daemon and the hub run from. Release 0.1.0 had no packages.
func TestThePackagesAreUpgradedUnderAnOpenTerminal(t *testing.T) {
	t.Parallel()
	m := boot(t)
	packageRelease(t, rig.Release2)
	m.run(root, "dpkg -i /media/shared/0.2.0/*.deb; systemctl enable --now karapace-hub")

	publish := func(version string) {
		m.run(lead, "echo "+version+" >tree/etc/version; karapacectl import tree dev; karapacectl push dev")
	}
	for _, who := range []user{lead, writer} {
		m.logIn(who)
		m.run(who, "karapacectl remote add team http://127.0.0.1:8321")
	}
	m.run(lead, "mkdir -p tree/{bin,etc}; cp "+rig.Require(t, "busybox")+` tree/bin
		for tool in sh cat cp; do ln -s busybox tree/bin/$tool; done`)
	publish("1")

	m.run(writer, "karapacectl pull dev")
	terminal := rig.StartTerminal(t, m.command(writer, "karapacectl enter dev"))
	terminal.Press("", "(dev) ")
	terminal.Press("sudo cp /etc/version /before; echo before $?\n", "before 0")

	const daemonVersion = "/proc/$(systemctl --user show -P MainPID karapaced)/exe --version"
	m.run(root, "dpkg -i /media/shared/*.deb")
	m.eventually(root, "/proc/$(systemctl show -P MainPID karapace-hub)/exe --version | grep -F "+programVersion)
	publish("2")

	t.Log("The session keeps the release's daemon up, and today's client joins it.")
	m.run(writer, daemonVersion, "0.2.0")
	terminal.Press("sudo cp /etc/version /after; echo after $?\n", "after 0")
	m.run(writer, inside("cat /before /after; sudo cp /etc/version /joined"), "1\n1\n")
	m.run(writer, "karapacectl update --check", "dev has an update")

	t.Log("Today's daemon takes the session over, and updates when it ends.")
	m.run(writer, "systemctl --user restart karapaced; karapacectl update --when-stopped; "+daemonVersion, programVersion)
	terminal.Press("sudo cp /etc/version /late; echo late $?\n", "late 0")
	terminal.Close()
	m.eventually(writer, "karapacectl log dev | grep updated")

	const files = "cat /etc/version /before /after /joined /late"
	m.run(writer, inside(files), "2\n1\n1\n1\n1\n")
	m.run(writer, "karapacectl rollback dev\n"+inside(files)+"karapacectl verify", "1\n1\n1\n1\n1\n", "all sound")
}
