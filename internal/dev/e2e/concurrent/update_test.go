package concurrent_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// Two updates, GC and commands all meet on one name. Then rollbacks join in.
func TestConcurrentUsersLoseNoWriteToAnUpdateOrARollback(t *testing.T) {
	m, lead, remote := rig.Desk{Machine: startDaemon(t), T: t}, rig.NewDesk(t), rig.TempDir(t)
	for n := range 3 {
		lead.Shell(fmt.Sprintf("echo %d > tree/version; karapacectl import tree dev; karapacectl push dev --tag dev@%[1]d --remote %s", n, remote))
	}
	m.Ctl("pull", "dev@0", "--remote", remote)

	ctx, client := t.Context(), m.Client()
	update := func(r *rand.Rand) error {
		return wait(client.Update(ctx, []string{"dev"}, dbusapi.UpdateOptions{From: fmt.Sprint("dev@", r.IntN(3))}))
	}
	collect := func(*rand.Rand) error { return wait(client.GC(ctx, dbusapi.GCOptions{})) }
	rollback := func(*rand.Rand) error {
		err := wait(client.Rollback(ctx, "dev", "", dbusapi.RollbackOptions{}))
		if errors.Is(err, dbusapi.NotFound) {
			return nil // There is no earlier version.
		}
		return err
	}

	var written []string
	write := func(*rand.Rand) error {
		name := fmt.Sprintf("/root/file%d.", len(written))
		result := m.Try("run", "dev", "--", "touch", name)
		if result.Status == 0 {
			written = append(written, name)
		} else if !strings.Contains(result.Stderr, "try again") {
			return errors.New(result.Stderr)
		}
		return nil
	}

	rig.Check(t, write(nil))
	race(t, write, update, update, collect)
	m.Ctl("update", "dev")
	requireAll(t, m.Sh("dev", "find /root"), written)

	// A rollback leaves changes with their version, or in one of its snapshots.
	race(t, write, update, rollback, collect)
	requireAll(t, everyFile(m), written)
	m.Ctl("verify")
}

// race repeats each action side by side. They may find the environment busy, and nothing else.
func race(t *testing.T, actions ...func(*rand.Rand) error) {
	var group sync.WaitGroup
	for i, action := range actions {
		group.Go(func() {
			random := rand.New(rand.NewPCG(uint64(i), 2))
			for range 12 {
				if err := action(random); err != nil && !errors.Is(err, dbusapi.Busy) {
					t.Errorf("action %d: %v", i, err)
				}
			}
		})
	}
	group.Wait()
}

// everyFile lists /root in each named environment, and in each of its snapshots.
func everyFile(m rig.Desk) string {
	var found strings.Builder
	for _, env := range rig.JSON[[]dbusapi.Environment](m.Machine, "list") {
		if env.Name == nil {
			continue
		}

		found.WriteString(m.Sh(*env.Name, "find /root"))
		for _, snapshot := range m.Snapshots(*env.Name) {
			m.Ctl("restore", *env.Name, string(snapshot.Snapshot))
			found.WriteString(m.Sh(*env.Name, "find /root"))
		}
	}
	return found.String()
}

func requireAll(t *testing.T, listing string, names []string) {
	t.Helper()
	if len(names) == 0 {
		t.Fatal("no command got to write")
	}
	for _, name := range names {
		if !strings.Contains(listing, name) {
			t.Errorf("%s is lost", name)
		}
	}
}
