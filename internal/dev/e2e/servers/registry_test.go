package servers_test

import (
	"math/rand/v2"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/registries"
	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/ociremote"
)

func TestDockerRegistryConforms(t *testing.T) {
	t.Parallel()
	registry := rig.NewRegistry(t)
	var repositories atomic.Int64

	start := func(t *testing.T) remotetest.Ends {
		address := "oci://" + registry.Address + "/envs/" + strconv.FormatInt(repositories.Add(1), 10)
		dial := ociremote.Dialer(httpremote.Endpoint{URL: parseURL(t, address)}, false)
		return remotetest.Ends{Write: dial, Read: dial}
	}
	remotetest.Run(t, remotetest.Subject{Start: start, Compresses: true, Deltas: true})
}

func TestBothReleasesShareARepository(t *testing.T) {
	t.Parallel()
	remote := "oci://" + rig.NewRegistry(t).Address + "/team/envs"
	released, today := rig.Release1.NewMachine(t), rig.NewMachine(t)

	first := publish(t, released, remote, remotetest.Version(0))
	expect(t, today, remote, remotetest.Version(0))
	today.Try("remote", "tags", remote).Expect(0, "dev@latest", first.EnvID.Short())

	second := publish(t, today, remote, remotetest.Version(1))
	rig.Equal(t, second.DeltaObjects, 1)
	expect(t, released, remote, remotetest.Version(1))
	released.Try("remote", "tags", remote).Expect(0, "dev@latest", second.EnvID.Short())

	// The summary of today's push is still there, and must not be taken for this one's.
	third := publish(t, released, remote, remotetest.Version(2))
	today.Try("remote", "tags", remote).Expect(0, "dev@latest", third.EnvID.Short())
}

func TestUntagSaysThatDeletingIsTurnedOff(t *testing.T) {
	t.Parallel()
	dir, address := rig.TempDir(t), rig.FreeAddress(t)
	config := strings.Replace(rig.RegistryConfig(dir, address), "enabled: true", "enabled: false", 1)
	rig.WriteFiles(t, dir, map[string]string{"config.yml": config})
	rig.Start(t, exec.Command(rig.Require(t, "docker-registry"), "serve", dir+"/config.yml")).WaitListening(t, address)

	m, remote := rig.NewMachine(t), "oci://"+address+"/team/envs"
	publish(t, m, remote, remotetest.Version(0))
	m.Try("remote", "untag", "dev", "--remote", remote).Expect(1, "deleting turned off", "storage.delete.enabled")
}

func unrelated(n int) remotetest.Files {
	return remotetest.Files{"noise": rig.Noise(uint64(100+n), remotetest.VersionSize)}
}

func TestAPruneLetsDockerRegistryFreeOldVersions(t *testing.T) {
	t.Parallel()
	registry, m := rig.NewRegistry(t), rig.NewMachine(t)
	remote := "oci://" + registry.Address + "/team/envs"
	for n := range 4 {
		publish(t, m, remote, unrelated(n))
	}

	versionsLeft := func(flags ...string) int {
		m.Ctl(append([]string{"remote", "prune", remote}, flags...)...)
		m.Shell("docker-registry garbage-collect " + registry.Dir + "/config.yml")
		return strings.Count(m.Shell("find "+registry.Dir+" -name data -size +200k"), "\n")
	}
	rig.Equal(t, versionsLeft("--dry-run"), 4)
	rig.Equal(t, versionsLeft("--keep", "1"), 2)
	rig.Equal(t, versionsLeft(), 1)
	expect(t, rig.NewMachine(t), remote, unrelated(3))
}

// The daemon dies after one of the writes of a push or a prune, and the registry then frees all that it may.
func TestKillsLeaveARegistrysTagWhole(t *testing.T) {
	t.Parallel()
	seed := rig.Setting("KARAPACE_TEST_SEED", 1)
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	registry, m := registries.NewMemory(), rig.NewMachine(t)

	var writesLeft atomic.Int64
	var daemon atomic.Pointer[rig.Process]
	remote := "oci://" + serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		registry.ServeHTTP(w, r)
		if r.Method != http.MethodGet && r.Method != http.MethodHead && writesLeft.Add(-1) == 0 {
			daemon.Load().Stop(syscall.SIGKILL)
		}
	})) + "/team/envs"
	publish(t, m, remote, remotetest.Version(0))
	dial := ociremote.Dialer(httpremote.Endpoint{URL: parseURL(t, remote)}, false)

	for n := 1; n <= rig.Setting("KARAPACE_TEST_KILLS", 4); n++ {
		m.Ctl("import", writeTree(t, remotetest.Version(n)), "dev")
		args, writes := []string{"push", "dev", "--remote", remote}, 18
		if n%2 == 0 {
			m.Ctl(args...)
			args, writes = []string{"remote", "prune", remote}, 3
		}

		daemon.Store(m.Daemon)
		writesLeft.Store(1 + random.Int64N(int64(writes)))
		m.Try(args...)
		writesLeft.Store(0)
		m.Daemon.Stop(syscall.SIGKILL)
		m.StartDaemon()
		registry.Collect()

		if _, err := remotetest.NewUser(t).Pull(dial, "dev", transfer.PullOptions{}); err != nil {
			t.Fatalf("seed %d, kill %d in %s: %v", seed, n, args[0], err)
		}
		m.Ctl(args...)
		remotetest.NewUser(t).Expect(dial, "dev", remotetest.Version(n))
	}
}
