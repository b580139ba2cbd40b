package compact_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// Every version stays, by its history, so none may ever be missing or damaged. `make torture` raises the kills.
func TestKillsOfACompactStoreLoseNothing(t *testing.T) {
	kills, seed := rig.Setting("KARAPACE_TEST_KILLS", 20), rig.Setting("KARAPACE_TEST_SEED", 1)
	random, m, usb := rand.New(rand.NewPCG(uint64(seed), 0)), rig.NewMachine(t), rig.TempDir(t)
	trees := []string{version(t, 0), version(t, 1), version(t, 2)}
	publish(t, usb, trees...)
	var ids []string
	for n := range trees {
		ids = append(ids, string(rig.JSON[dbusapi.TransferResult](m, "pull", fmt.Sprint("dev@", n), "--remote", usb).EnvID))
	}

	ctx, remote := t.Context(), dbusapi.RemoteOptions{Remote: usb}
	pull := func(c *dbusapi.Client, n int) error {
		return wait(c.Pull(ctx, fmt.Sprint("dev@", n), dbusapi.PullOptions{RemoteOptions: remote}))
	}
	compact := func(c *dbusapi.Client, undo bool) error {
		return wait(c.CompactStore(ctx, dbusapi.CompactStoreOptions{Undo: undo}))
	}
	operations := []struct {
		name string
		// prepare is not interrupted.
		prepare, run func(c *dbusapi.Client, n int) error
		usual        time.Duration
	}{{
		name:    "compact",
		prepare: func(c *dbusapi.Client, _ int) error { return compact(c, true) },
		run:     func(c *dbusapi.Client, _ int) error { return compact(c, false) },
	}, {
		name: "undo", run: func(c *dbusapi.Client, _ int) error { return compact(c, true) },
	}, {
		name: "pull", run: pull,
	}, {
		name: "gc", prepare: pull,
		run: func(c *dbusapi.Client, _ int) error {
			return wait(c.GC(ctx, dbusapi.GCOptions{OlderThan: 3600, KeepHistory: true}))
		},
	}, {
		name: "mend",
		prepare: func(c *dbusapi.Client, n int) error {
			err := pull(c, n)
			flip(t, rootfs(m)+victim, 0)
			return err
		},
		run: pull,
	}}

	inside := 0
	for range kills {
		op, n, client := &operations[random.IntN(len(operations))], random.IntN(len(trees)), m.Client()
		rig.Check(t, compact(client, false))
		if op.prepare != nil {
			rig.Check(t, op.prepare(client, n))
		}

		ended := make(chan error, 1)
		go func() { ended <- op.run(client, n) }()
		op.usual = cmp.Or(op.usual, 20*time.Millisecond)
		time.Sleep(time.Duration(random.Float64() * float64(op.usual)))
		m.Daemon.Stop(syscall.SIGKILL)
		// Follow the operation's length, so that most kills land inside it.
		if err := <-ended; errors.Is(err, dbusapi.ErrDaemonGone) {
			inside, op.usual = inside+1, op.usual*105/100
		} else {
			rig.Check(t, err)
			op.usual = op.usual * 80 / 100
		}
		_ = client.Close()

		m.StartDaemon()
		if op.name == "mend" {
			m.Ctl("verify", "--repair")
		}
		m.Ctl("verify")
		requireHolds(t, m, ids[n], trees[n])
	}

	for n, id := range ids {
		requireHolds(t, m, id, trees[n])
	}
	t.Logf("seed %d: %d kills, %d inside an operation", seed, kills, inside)
	if inside < kills/10 {
		t.Error("too few kills landed inside an operation to show anything")
	}
}

func wait[R any](job *dbusapi.Job[R], err error) error {
	if err == nil {
		_, err = job.Wait(context.Background(), nil)
	}
	return err
}
