package manual_test

import (
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestTheReadmesPullOverTheBusSendsItsSignals(t *testing.T) {
	t.Parallel()
	rig.Require(t, "gdbus")
	_, section, _ := strings.Cut(files["README.md"], "## For integrators")
	listen, call, _ := strings.Cut(block.FindStringSubmatch(section)[2], " &\n")

	lead, m, remote := rig.NewMachine(t), rig.NewMachine(t), rig.TempDir(t)
	lead.Ctl("import", rig.WriteFiles(t, lead.Path("tree"), map[string]string{"file": "text"}), "shop")
	lead.Ctl("push", "shop", "--remote", remote)
	m.Ctl("remote", "add", "team", remote)

	monitor := rig.Start(t, m.Command("sh", "-c", "exec "+listen))
	expect := func(text string) {
		t.Helper()
		rig.Eventually(t, text, func() bool { return strings.Contains(monitor.Output(), text) })
	}
	expect("is owned by")
	m.Shell(call)
	expect("Store1.Progress")
	expect("pulled shop")
}
