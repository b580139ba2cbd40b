package builds_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/figures"
	"karapace.org/karapace/internal/dev/rig/netproxy"
)

// contender is a tool that builds the same base and packages. Its commands are shell scripts.
type contender struct {
	column func(*figures.Row) *figures.Samples
	// describe writes the project: the packages, then any that were added later.
	describe         func(p *project, packages, added []string)
	build, run, push string
}

var karapace = contender{
	column: func(row *figures.Row) *figures.Samples { return &row.Ours },
	describe: func(p *project, packages, added []string) {
		p.manifest("oci:layout:v1", "[system]\npackages = ['"+strings.Join(slices.Concat(packages, added), "', '")+"']")
	},
	build: "karapacectl build --quiet",
	run:   "karapacectl run app --",
	push:  "karapacectl push app --remote oci+http://$REGISTRY/karapace",
}

// podman gets its best case: an added package has a line of its own, so that the layers below stay.
var podman = contender{
	column: func(row *figures.Row) *figures.Samples { return &row.Peer },
	describe: func(p *project, packages, added []string) {
		text := "FROM localhost/base\n"
		for _, line := range [][]string{packages, added} {
			if len(line) > 0 {
				text += "RUN apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends " +
					strings.Join(line, " ") + " && rm -rf /var/lib/apt/lists/* /var/cache/apt/*.bin /var/cache/apt/archives/*.deb\n"
			}
		}
		p.write("context/Containerfile", text)
	},
	build: "[ -e ../pulled ] || { podman tag $(podman pull -q oci:layout:v1) localhost/base; touch ../pulled; }\n" +
		"podman build -q --pull=never --network host -t app context",
	run:  "podman run --rm --network none app",
	push: "podman push -q --tls-verify=false app $REGISTRY/podman",
}

// measures are the rows of the table.
type measures struct{ build, command, unchanged, added, commandAfter, push, pushAfter *figures.Row }

// BenchmarkBuild starts each round with an empty store, an image layout and a repository on loopback.
func BenchmarkBuild(b *testing.B) {
	source := debianProject(b)
	rig.RequireRange(b)
	rig.Require(b, "podman")
	rig.Require(b, "runc")
	source.makeLayout()
	source.Shell("rm app/base.tar")

	packages := strings.Fields(os.Getenv("KARAPACE_TEST_INSTALL"))
	if len(packages) == 0 {
		packages = toolchain
	}

	table := figures.Table{Peer: "podman"}
	rows := measures{
		build:        table.Row("First build", "ms", "1.0"),
		command:      table.Row("The first command in it", "ms", "1.0"),
		unchanged:    table.Row("A build with nothing changed", "ms", "200 ms"),
		added:        table.Row("A build with jq added", "ms", "1.0"),
		commandAfter: table.Row("The first command after that", "ms", "1.0"),
		push:         table.Row("First push", "kB", ""),
		pushAfter:    table.Row("The push after adding jq", "kB", "Only that change"),
	}
	for round := 0; b.Loop(); round++ {
		for _, tool := range []contender{karapace, podman} {
			// The bytes of a push are the same each time.
			tool.round(source.cloneFor(b), packages, rows, round == 0)
		}
	}
	b.ReportMetric(0, "ns/op")
	fmt.Print(table.String())
}

// cloneFor is clone with a podman that keeps all its state in the new home.
func (p *project) cloneFor(b *testing.B) *project {
	other := (&project{Machine: p.Machine, t: b, dir: p.dir}).clone()
	other.Env = append(other.Env, "XDG_RUNTIME_DIR="+other.Path("run"))
	rig.WriteFiles(b, other.Home, map[string]string{
		"run/keep": "",
		".config/containers/containers.conf": "[containers]\ndefault_ulimits = []\n" +
			"[engine]\nruntime = 'runc'\ncgroup_manager = 'cgroupfs'\nevents_logger = 'none'\n",
		".config/containers/storage.conf": "[storage]\ndriver = 'overlay'\n",
	})

	b.Cleanup(func() {
		// podman leaves files of other users, and a process that holds its namespace.
		pause, err := os.ReadFile(other.Path("run/libpod/tmp/pause.pid"))
		if pid, _ := strconv.Atoi(string(pause)); err == nil && pid > 1 {
			_ = syscall.Kill(pid, syscall.SIGKILL)
			other.Shell("unshare --map-auto --map-root-user --mount rm -rf .local/share/containers run")
		}
	})
	return other
}

func (c contender) round(p *project, packages []string, rows measures, withPushes bool) {
	registry := rig.NewProxy(p.t, rig.NewRegistry(p.t).Address)
	p.Env = append(p.Env, "REGISTRY="+registry.Address())
	defer p.Daemon.Stop(syscall.SIGTERM) // Or it would pack the first version during the next round.

	// A step pays for getting its own writes to the disk, and for no others.
	timed := func(row *figures.Row, script string) {
		command := p.Command("sh", "-ec", script+"\nsync --file-system .")
		command.Dir = p.dir
		syscall.Sync()
		c.column(row).Time(func() { rig.Run(p.t, command).Expect(0) })
	}
	pushed := func(row *figures.Row) {
		if withPushes {
			before := registry.Bytes(netproxy.Up)
			p.Shell(c.push)
			c.column(row).Add(float64(registry.Bytes(netproxy.Up)-before) / 1000)
		}
	}

	c.describe(p, packages, nil)
	timed(rows.build, c.build)
	timed(rows.command, c.run+" true")
	for range 3 {
		timed(rows.unchanged, c.build)
	}
	pushed(rows.push)

	c.describe(p, packages, []string{"jq"})
	timed(rows.added, c.build)
	timed(rows.commandAfter, c.run+" jq --version")
	pushed(rows.pushAfter)
}
