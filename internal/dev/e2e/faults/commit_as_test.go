package faults_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// `commit dev --as dev` drops the version whose upper folder holds the work, and GC then deletes that folder.
func TestKillsInACommitThatMovesTheNameLoseNoWork(t *testing.T) {
	kills, seed := rig.Setting("KARAPACE_TEST_KILLS", 8), rig.Setting("KARAPACE_TEST_SEED", 1)
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	m, base := rig.NewMachine(t), rig.WriteTree(t, "base", "content")
	client, ctx := m.Client(), t.Context()
	commit := func() error { return wait(client.Commit(ctx, "dev", dbusapi.CommitOptions{As: "dev"})) }

	var usual time.Duration
	var want map[string]string
	inside := 0
	for n := 0; n <= kills; n++ {
		// Start again now and then, so that a round stays cheap.
		if n%10 == 0 {
			m.Try("rm", "--force", "dev")
			m.Ctl("import", base, "dev")
			want = map[string]string{"base": "content"}
		}
		before, err := client.Inspect(ctx, "dev")
		rig.Check(t, err)
		work := map[string]string{fmt.Sprint("work", n): string(rig.Noise(uint64(n), 20_000))}
		rig.WriteFiles(t, filepath.Join(m.Store, "env", string(before.EnvID), "upper"), work)
		maps.Copy(want, work)

		if n == 0 {
			began := time.Now()
			rig.Check(t, commit())
			usual = time.Since(began)
			continue
		}

		ended := make(chan error, 1)
		go func() { ended <- commit() }()
		time.Sleep(time.Duration(random.Float64() * float64(usual)))
		m.Daemon.Stop(syscall.SIGKILL)
		acknowledged := <-ended == nil
		_ = client.Close()
		m.StartDaemon()
		client = m.Client()

		if acknowledged {
			usual = usual * 88 / 100
		} else {
			usual = usual * 103 / 100
			inside++
		}

		rig.Check(t, wait(client.GC(ctx, dbusapi.GCOptions{})))
		after, err := client.Inspect(ctx, "dev")
		rig.Check(t, err)
		if after.EnvID == before.EnvID {
			rig.Equal(t, acknowledged, false)
			rig.Check(t, commit())
		}

		rig.Check(t, wait(client.Verify(ctx, dbusapi.VerifyOptions{})))
		m.Ctl("export", "dev", "out")
		rig.SameTree(t, rig.WriteFiles(t, m.Path("want"), want), m.Path("out"))
		rig.RemoveAll(m.Path("out"))
		rig.RemoveAll(m.Path("want"))
	}
	t.Logf("seed %d: %d kills, %d inside an operation", seed, kills, inside)
}
