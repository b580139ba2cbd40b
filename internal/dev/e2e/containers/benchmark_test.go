package containers_test

import (
	"fmt"
	"os"
	"strconv"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/figures"
	"karapace.org/karapace/internal/dev/rig/netproxy"
)

// timed runs a script once all that was written before is on the disk.
func (d desk) timed(samples *figures.Samples, script string) {
	syscall.Sync()
	samples.Time(func() { d.sh(script).Expect(0) })
}

const teamsDockerfile = `FROM localhost/base
RUN useradd --create-home --shell /bin/bash dev
COPY tool.c /usr/local/src/
RUN gcc -O2 -o /usr/local/bin/tool /usr/local/src/tool.c
ENV PROJECT=shop
USER dev
`

func corpusTar(t testing.TB, tree string) string {
	corpus := os.Getenv("KARAPACE_TEST_CORPUS")
	if corpus == "" {
		t.Skip("make bench-containers provides the trees")
	}
	return corpus + "/" + tree + ".tar"
}

// buildOn builds the team's Dockerfile on one of the benchmark's trees.
func (d desk) buildOn(tree string) {
	d.write("Dockerfile", teamsDockerfile, "tool.c", "int main(void) { return 0; }\n")
	d.sh("podman import -q " + corpusTar(d.t, tree) + " localhost/base; karapacectl build --quiet").Expect(0)
}

// BenchmarkSecurityUpdate has one registry for both tools, and counts what the teammate downloads.
func BenchmarkSecurityUpdate(b *testing.B) {
	table := figures.Table{Peer: "`podman pull`"}
	bytes := table.Row("A teammate's download of the security update", "MB", "0.03")
	wait := table.Row("Until they run a command again", "ms", "")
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
		download := func(megabytes, times *figures.Samples, script string) {
			before := link.Bytes(netproxy.Down)
			teammate.timed(times, script+"; sync") // Only one of the tools syncs by itself.
			megabytes.Add(float64(link.Bytes(netproxy.Down)-before) / 1e6)
		}
		download(&bytes.Ours, &wait.Ours,
			"karapacectl update shop; karapacectl enter shop -- sh -c 'tool && ls /opt/mine'")
		download(&bytes.Peer, &wait.Peer, "podman pull -q "+image+"; podman run --rm "+image+" tool")
	}
	fmt.Print(table.String())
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

	table := figures.Table{Peer: "`devcontainer exec`"}
	cold, joining := table.Row("`enter`, cold", "ms", ""), table.Row("`enter`, joining", "ms", "")
	for b.Loop() {
		for range 3 {
			d.timed(&joining.Peer, "devcontainer exec"+options+"tool")
			d.timed(&cold.Ours, "karapacectl enter shop -- tool")
			d.sh("karapacectl enter shop -- sh -c 'sleep 1000 >/dev/null 2>&1 &'").Expect(0)
			d.timed(&joining.Ours, "karapacectl enter shop -- tool")
			d.sh("karapacectl stop shop").Expect(0)
		}
	}
	cold.Peer = joining.Peer
	fmt.Print(table.String())
}

// BenchmarkExportMemory has a new daemon export v0 to a registry, and then another export five copies of it.
func BenchmarkExportMemory(b *testing.B) {
	table := figures.Table{Peer: "With a fifth of the files and bytes"}
	row := table.Row("The daemon's peak memory in an image's export of five trees", "MB", "128 MB")
	for b.Loop() {
		if len(row.Ours) > 0 {
			continue // Memory needs no median, and a round is long.
		}
		d := newEmptyDesk(b)
		registry := rig.NewRegistry(b).Address
		d.sh("mkdir -p trees/1; tar -C trees/1 --exclude ./dev -xf " + corpusTar(b, "v0") +
			"; for i in 2 3 4 5; do cp -a trees/1 trees/$i; done").Expect(0)
		d.sh("karapacectl import trees/1 small; karapacectl import trees large; rm -r trees").Expect(0)

		for env, samples := range map[string]*figures.Samples{"small": &row.Peer, "large": &row.Ours} {
			d.Daemon.Stop(syscall.SIGTERM)
			d.StartDaemon()
			d.Ctl("export", env, "docker://"+registry+"/"+env)
			peak := d.Shell(fmt.Sprintf("awk '/^VmHWM/ { printf $2 }' /proc/%d/status", d.Daemon.Cmd.Process.Pid))
			kibibytes, err := strconv.ParseFloat(peak, 64)
			rig.Check(b, err)
			samples.Add(kibibytes * 1024 / 1e6)
		}
	}
	fmt.Print(table.String())
}
