package containers_test

import (
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/netproxy"
)

// figures are the measurements of all rounds, by unit.
type figures map[string][]float64

func (f figures) add(unit string, value float64) { f[unit] = append(f[unit], value) }

func (f figures) time(d desk, unit, script string) {
	syscall.Sync()
	began := time.Now()
	d.sh(script).Expect(0)
	f.add(unit, time.Since(began).Seconds()*1000)
}

func (f figures) report(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	for unit, values := range f {
		slices.Sort(values)
		b.ReportMetric(values[len(values)/2], unit)
	}
}

const teamsDockerfile = `FROM localhost/base
RUN useradd --create-home --shell /bin/bash dev
COPY tool.c /usr/local/src/
RUN gcc -O2 -o /usr/local/bin/tool /usr/local/src/tool.c
ENV PROJECT=shop
USER dev
`

// buildOn builds the team's Dockerfile on one of the benchmark's trees.
func (d desk) buildOn(tree string) {
	corpus := os.Getenv("KARAPACE_TEST_CORPUS")
	if corpus == "" {
		d.t.Skip("make bench-containers provides the trees")
	}
	d.write("Dockerfile", teamsDockerfile, "tool.c", "int main(void) { return 0; }\n")
	d.sh("podman import -q " + corpus + "/" + tree + ".tar localhost/base; karapacectl build --quiet").Expect(0)
}

// BenchmarkSecurityUpdate has one registry for both tools, and counts what the teammate downloads.
func BenchmarkSecurityUpdate(b *testing.B) {
	measured := figures{}
	for b.Loop() {
		lead, teammate := newEmptyDesk(b), newEmptyDesk(b)
		registry := rig.NewRegistry(b).Address
		link := rig.NewProxy(b, registry)
		image := link.Address() + "/image"
		publish := "karapacectl push shop --sign ../key --remote oci+http://" + registry + "/shop\n" +
			"podman build -q --format docker -t shop .; podman push -q shop " + registry + "/image"

		lead.Shell("ssh-keygen -q -t ed25519 -N '' -f key")
		lead.buildOn("v0")
		lead.sh(publish).Expect(0)
		teammate.sh("karapacectl remote add team oci+http://" + link.Address() + "/shop\n" +
			"karapacectl remote trust team " + lead.Path("key.pub") + "\n" +
			"karapacectl pull shop; karapacectl enter shop -- touch /opt/mine; podman pull -q " + image).Expect(0)

		lead.buildOn("v1")
		lead.sh(publish).Expect(0)
		download := func(tool, script string) float64 {
			before := link.Bytes(netproxy.Down)
			measured.time(teammate, tool+"-ms", script+"; sync") // Only one of the tools syncs by itself.
			megabytes := float64(link.Bytes(netproxy.Down)-before) / 1e6
			measured.add(tool+"-MB", megabytes)
			return megabytes
		}
		ours := download("karapace", "karapacectl update shop; karapacectl enter shop -- sh -c 'tool && ls /opt/mine'")
		theirs := download("podman", "podman pull -q "+image+"; podman run --rm "+image+" tool")
		measured.add("bytes-ratio", ours/theirs)
	}
	measured.report(b)
}

// BenchmarkEnter gives `devcontainer exec` its best case, a container that runs already.
func BenchmarkEnter(b *testing.B) {
	d := newEmptyDesk(b)
	rig.Require(b, "devcontainer")
	d.write(".devcontainer.json", `{"build": {"dockerfile": "Dockerfile"}, "updateRemoteUserUID": false}`)
	d.buildOn("v0")
	const options = " --docker-path podman --workspace-folder . "
	b.Cleanup(func() { d.sh("podman rm --all --force --time 0") })
	d.sh("devcontainer up" + options + "; karapacectl enter shop -- tool").Expect(0)

	measured := figures{}
	for b.Loop() {
		for range 5 {
			measured.time(d, "devcontainer-exec-ms", "devcontainer exec"+options+"tool")
			measured.time(d, "enter-cold-ms", "karapacectl enter shop -- tool")
			d.sh("karapacectl enter shop -- sh -c 'sleep 1000 >/dev/null 2>&1 &'").Expect(0)
			measured.time(d, "enter-running-ms", "karapacectl enter shop -- tool")
			d.sh("karapacectl stop shop").Expect(0)
		}
	}
	measured.report(b)
}
