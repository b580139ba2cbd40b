package sessions_test

import (
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestDebianInstallsWithNoNetwork(t *testing.T) {
	rig.RequireRange(t)
	d := rig.Desk{Machine: rig.NewMachine(t), T: t}
	d.Ctl("import", rig.SharedDebian.Tar(t), "dev")
	d.Ctl("run", "dev", "--no-network", "--", "sh", "-ec", "apt-get update; apt-get install -y hello")
	rig.Equal(t, d.Sh("dev", "hello"), "Hello, world!\n")
}
