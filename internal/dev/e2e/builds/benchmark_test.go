package builds_test

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/netproxy"
)

// contender is a tool that builds the same base and packages. Its commands are shell scripts.
type contender struct {
	name string
	// describe writes the project: the packages, then any that were added later.
	describe         func(p *project, packages, added []string)
	build, run, push string
}

var karapace = contender{
	name: "karapace",
	describe: func(p *project, packages, added []string) {
		p.manifest("oci:layout:v1", "[system]\npackages = ['"+strings.Join(slices.Concat(packages, added), "', '")+"']")
	},
	build: "karapacectl build --quiet",
	run:   "karapacectl run app --",
	push:  "karapacectl push app --remote oci+http://$REGISTRY/karapace",
}

// podman gets its best case: an added package has a line of its own, so that the layers below stay.
var podman = contender{
	name: "podman",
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

// figures are the measurements of all rounds, by unit.
type figures map[string][]float64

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

	for _, tool := range []contender{karapace, podman} {
		b.Run(tool.name, func(b *testing.B) {
			measured := figures{}
			for b.Loop() {
				tool.round(source.cloneFor(b), packages, measured)
			}

			b.ReportMetric(0, "ns/op")
			for unit, values := range measured {
				slices.Sort(values)
				b.ReportMetric(values[len(values)/2], unit)
			}
		})
	}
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

func (c contender) round(p *project, packages []string, measured figures) {
	registry := rig.NewProxy(p.t, rig.NewRegistry(p.t).Address)
	p.Env = append(p.Env, "REGISTRY="+registry.Address())

	timed := func(unit, script string) {
		command := p.Command("sh", "-ec", script)
		command.Dir = p.dir
		began := time.Now()
		rig.Run(p.t, command).Expect(0)
		measured[unit] = append(measured[unit], float64(time.Since(began).Milliseconds()))
	}
	pushed := func(unit string) {
		before := registry.Bytes(netproxy.Up)
		p.Shell(c.push)
		measured[unit] = append(measured[unit], float64(registry.Bytes(netproxy.Up)-before)/1000)
	}

	syscall.Sync() // So that nobody pays for the writes of the set-up.
	c.describe(p, packages, nil)
	timed("first-build-ms", c.build)
	timed("first-command-ms", c.run+" true")
	for range 5 {
		timed("unchanged-ms", c.build)
	}
	pushed("first-push-kB")

	c.describe(p, packages, []string{"jq"})
	timed("added-build-ms", c.build)
	pushed("added-push-kB")
	p.Shell(c.run + " jq --version")
}
