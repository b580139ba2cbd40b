// Package concurrent_test runs the daemon inside the test, on a real bus, so that
// the race detector and the runtime's counters see it. `make race` runs it.
package concurrent_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"

	"karapace.org/karapace/daemon"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.NewTextHandler(io.Discard, nil)))
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}}))
}

func startDaemon(t *testing.T) *rig.Machine {
	m := rig.NewBareMachine(t)
	m.StartBus()
	t.Setenv("DBUS_SESSION_BUS_ADDRESS", m.Bus)
	t.Setenv("GOMEMLIMIT", "off")
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() {
		ended <- daemon.Run(ctx, daemon.Config{Store: m.Store, ConfigDir: m.Path("config"), NoNotify: true})
	}()
	t.Cleanup(func() { stop(); rig.Check(t, <-ended) })
	rig.Eventually(t, "the daemon", func() bool {
		client, err := dbusapi.Dial(ctx, m.Bus, false)
		return err == nil && client.Close() == nil
	})
	return m
}

func wait[R any](job *dbusapi.Job[R], err error) error {
	if err == nil {
		_, err = job.Wait(context.Background(), nil)
	}
	return err
}

func importTree(ctx context.Context, client *dbusapi.Client, tree, name string) error {
	dir, err := os.Open(tree)
	if err != nil {
		return err
	}
	defer dir.Close()
	return wait(client.Import(ctx, dir, name, dbusapi.ImportOptions{}))
}

// user has one name of its own, so it knows what that must hold whatever the
// others do. Its versions share files, bases and trees' links with theirs.
type user struct {
	m      *rig.Machine
	client *dbusapi.Client
	remote dbusapi.RemoteOptions
	name   string
	trees  []string
	// The model: the versions under the name and under the tag, or -1.
	local, pushed int
}

func (u *user) step(ctx context.Context, r *rand.Rand) error {
	content := fmt.Sprint(u.name, u.local)
	switch choice := r.IntN(7); {
	case choice == 0:
		u.local = r.IntN(len(u.trees))
		return importTree(ctx, u.client, u.trees[u.local], u.name)
	case choice == 1 && u.local >= 0:
		u.pushed = u.local
		return wait(u.client.Push(ctx, u.name, dbusapi.PushOptions{RemoteOptions: u.remote}))
	case choice == 2 && u.pushed >= 0:
		err := wait(u.client.Pull(ctx, u.name, dbusapi.PullOptions{RemoteOptions: u.remote}))
		if err == nil {
			u.local = u.pushed
		} else if errors.Is(err, dbusapi.AlreadyExists) && u.local >= 0 && u.local != u.pushed {
			return nil // The local version was never pushed.
		}
		return err
	case choice == 3:
		_, err := u.client.Remove(ctx, u.name, dbusapi.RemoveOptions{Force: true})
		if u.local < 0 && errors.Is(err, dbusapi.NotFound) {
			return nil
		}
		u.local = -1
		return err
	case choice == 4 && u.local >= 0:
		if got := u.m.Try("run", u.name, "--", "/busybox", "cat", "/version"); got.Stdout != content {
			return fmt.Errorf("run shows %q, not %q: %s", got.Stdout, content, got.Stderr)
		}
	case choice == 5:
		return wait(u.client.GC(ctx, dbusapi.GCOptions{}))
	case u.local >= 0:
		if got := u.m.Try("export", u.name, "-"); !strings.Contains(got.Stdout, content) {
			return fmt.Errorf("the export lacks %q: %s", content, got.Stderr)
		}
	}
	return nil
}

func TestConcurrentUsersEachSeeWhatTheirModelSays(t *testing.T) {
	rig.Require(t, "bwrap")
	busybox, err := os.ReadFile(rig.Require(t, "busybox"))
	rig.Check(t, err)
	m, hub := startDaemon(t), rig.NewHub(t)
	var group sync.WaitGroup
	for i := range 4 {
		u := user{m: m, client: m.Client(), name: fmt.Sprint("user", i), local: -1, pushed: -1}
		u.remote.Remote = []string{hub.URL(), m.Path("usb")}[i%2]
		for n := range 3 {
			tree := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"version": fmt.Sprint(u.name, n)})
			rig.Check(t, os.WriteFile(tree+"/busybox", busybox, 0o755))
			u.trees = append(u.trees, tree)
		}
		group.Go(func() {
			r := rand.New(rand.NewPCG(uint64(i), 1))
			for step := range rig.Scaled(30, 60) {
				if err := u.step(t.Context(), r); err != nil {
					t.Errorf("%s, step %d: %v", u.name, step, err)
					return
				}
			}
		})
	}
	group.Wait()
	m.Ctl("verify")
}

type resources struct {
	descriptors, goroutines int
	heap                    uint64
}

func inUse() resources {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	descriptors, _ := os.ReadDir("/proc/self/fd")
	return resources{len(descriptors), runtime.NumGoroutine(), stats.HeapAlloc}
}

func TestManyCallsLeakNothing(t *testing.T) {
	m, ctx := startDaemon(t), t.Context()
	// The hub's log goes to a file, or it would grow in this process's memory.
	address := rig.FreeAddress(t)
	rig.Start(t, m.Command("sh", "-c", "exec karapace-hub serve --data hub --listen "+address+" 2>hub.log")).WaitListening(t, address)
	remote := dbusapi.RemoteOptions{Remote: "http://" + address}
	tree := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"file": "content"})
	// Fifty calls, with a connection of their own, by the bus and the socket in turn.
	round := func(i int) {
		client, err := dbusapi.Dial(ctx, m.Bus, false)
		if err == nil && i%2 == 1 {
			_ = client.Close()
			client, err = dbusapi.DialStore(ctx, m.Store)
		}
		rig.Check(t, err)
		defer client.Close()
		rig.Check(t, errors.Join(
			importTree(ctx, client, tree, "dev"),
			wait(client.Push(ctx, "dev", dbusapi.PushOptions{RemoteOptions: remote})),
			wait(client.Pull(ctx, "dev", dbusapi.PullOptions{RemoteOptions: remote})),
			wait(client.GC(ctx, dbusapi.GCOptions{})), wait(client.Verify(ctx, dbusapi.VerifyOptions{}))))
		for range 15 {
			_, listErr := client.List(ctx)
			// A refused call's descriptor is the easiest thing to leak.
			refused := importTree(ctx, client, tree, "not a name")
			if _, err := client.Inspect(ctx, "nothing"); listErr != nil || !errors.Is(refused, dbusapi.InvalidArgument) || !errors.Is(err, dbusapi.NotFound) {
				t.Fatal(listErr, refused, err)
			}
		}
	}
	for i := range 25 { // Enough to fill the list of finished jobs.
		round(i)
	}
	before := inUse()
	for i := range rig.Scaled(20, 200) {
		round(i)
	}
	defer func() { t.Logf("before: %+v, after: %+v", before, inUse()) }()
	rig.Eventually(t, "the daemon to be back at what it used before", func() bool {
		now := inUse()
		return now.descriptors <= before.descriptors && now.goroutines <= before.goroutines && now.heap < before.heap+128<<10
	})
}
