package faults_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// known is what the test knows of one environment.
type known struct {
	name      string
	upper     string
	snapshots []dbusapi.Key
}

// world is the environments that have a name. Dropped ones are GC's to take at any time.
type world map[dbusapi.EnvID]known

func (w world) holder(name string) dbusapi.EnvID {
	for id, env := range w {
		if env.name == name {
			return id
		}
	}
	return ""
}

// after an import or a pull.
func (w world) adopting(id dbusapi.EnvID, name string) world {
	next := maps.Clone(w)
	if old := w.holder(name); old != "" && old != id {
		if env := next[old]; env.upper != "" || len(env.snapshots) > 0 {
			env.name = name + "-" + old.Short()
			next[old] = env
		} else {
			delete(next, old)
		}
	}
	env := next[id]
	env.name = name
	next[id] = env
	return next
}

// admits allows further snapshots: one may be new, or be back with an environment that was removed.
func (w world) admits(seen world) bool {
	return maps.EqualFunc(w, seen, func(want, got known) bool {
		return want.name == got.name && want.upper == got.upper &&
			!slices.ContainsFunc(want.snapshots, func(key dbusapi.Key) bool { return !slices.Contains(got.snapshots, key) })
	})
}

type torture struct {
	*testing.T
	random       *rand.Rand
	m, witness   *rig.Machine
	client       *dbusapi.Client
	hub          *rig.Server
	remote       dbusapi.RemoteOptions
	ids          map[string][]dbusapi.EnvID // versions, by name
	trees        map[dbusapi.EnvID]string
	now          world
	saved        map[dbusapi.Key]string   // the upper folder in each snapshot
	files        map[dbusapi.EnvID]string // what save wrote
	tags         map[string]dbusapi.EnvID // the pushed tag, by remote
	usual        map[string]time.Duration
	kills, fatal map[string]int
}

// operation is something to be killed in.
type operation struct {
	name string
	run  func() error
	then world
	// also checks what world does not cover; acknowledged says that run succeeded.
	also func(seen world, acknowledged bool)
}

// `make torture` raises the number of kills.
func TestKillsLoseNothing(t *testing.T) {
	kills, seed := rig.Setting("KARAPACE_TEST_KILLS", 40), rig.Setting("KARAPACE_TEST_SEED", 1)
	k := torture{
		T: t, random: rand.New(rand.NewPCG(uint64(seed), 0)), m: rig.NewMachine(t), witness: rig.NewMachine(t), hub: rig.NewHub(t),
		ids: map[string][]dbusapi.EnvID{}, trees: map[dbusapi.EnvID]string{}, now: world{}, saved: map[dbusapi.Key]string{},
		usual: map[string]time.Duration{}, kills: map[string]int{}, fatal: map[string]int{},
		files: map[dbusapi.EnvID]string{}, tags: map[string]dbusapi.EnvID{},
	}
	k.client, k.remote.Remote = k.m.Client(), k.hub.URL()
	for family, name := range []string{"mine", "theirs"} {
		for n := range 4 {
			dir := tree(t, family, n)
			id := rig.JSON[dbusapi.ImportResult](k.witness, "import", dir, name).EnvID
			k.ids[name] = append(k.ids[name], id)
			k.trees[id] = dir
			if name == "theirs" {
				k.witness.Ctl("push", name, "--tag", fmt.Sprint("theirs@", n), "--remote", k.hub.URL())
			} else {
				k.files[id] = k.witness.Path(id.Short())
				k.witness.Ctl("save", name, k.files[id])
			}
		}
	}
	for done := 0; done < kills; {
		if op := k.choose(); op.run != nil && k.attempt(op) {
			done++
		}
	}
	inside := 0
	for _, name := range slices.Sorted(maps.Keys(k.kills)) {
		inside += k.fatal[name]
		t.Logf("%-16s %4d kills, %4d inside the operation", name, k.kills[name], k.fatal[name])
	}
	t.Logf("seed %d: %d kills, %d inside an operation", seed, kills, inside)
	if inside < kills/10 {
		t.Error("too few kills landed inside an operation to show anything")
	}
}

func (k *torture) upperOf(id dbusapi.EnvID) string {
	return filepath.Join(k.m.Store, "env", string(id), "upper")
}

func (k *torture) choose() operation {
	ctx, name, n := k.Context(), []string{"mine", "theirs"}[k.random.IntN(2)], k.random.IntN(4)
	id := k.now.holder(name)
	env := k.now[id]
	switch choice := k.random.IntN(8); {
	case choice == 0 && name == "mine":
		return operation{name: "load", then: k.now.adopting(k.ids[name][n], name), run: func() error {
			file, err := os.Open(k.files[k.ids[name][n]])
			if err != nil {
				return err
			}
			defer file.Close()
			return wait(k.client.Load(ctx, file, dbusapi.LoadOptions{Name: name}))
		}}
	case choice == 1 && name == "mine":
		return operation{name: "import", then: k.now.adopting(k.ids[name][n], name), run: func() error {
			dir, err := os.Open(k.trees[k.ids[name][n]])
			if err != nil {
				return err
			}
			defer dir.Close()
			return wait(k.client.Import(ctx, dir, name, dbusapi.ImportOptions{}))
		}}
	case choice < 2:
		return operation{name: "pull", then: k.now.adopting(k.ids[name][n], name), run: func() error {
			return wait(k.client.Pull(ctx, fmt.Sprint("theirs@", n), dbusapi.PullOptions{RemoteOptions: k.remote}))
		}}
	case choice == 2:
		return operation{name: "gc", then: k.now, run: func() error { return wait(k.client.GC(ctx, dbusapi.GCOptions{})) }}
	case id == "":
	case choice == 3:
		return k.push(name, id)
	case choice == 4:
		k.work(id)
		return operation{name: "commit", then: k.now, run: func() error { return wait(k.client.Commit(ctx, name, dbusapi.CommitOptions{})) }, also: k.requireSaved(id, false)}
	case choice <= 6 && len(env.snapshots) > 0:
		k.work(id)
		snapshot, then := env.snapshots[k.random.IntN(len(env.snapshots))], maps.Clone(k.now)
		env.upper = k.saved[snapshot]
		then[id] = env
		return operation{name: "restore", then: then, also: k.requireSaved(id, true), run: func() error {
			return wait(k.client.Restore(ctx, name, string(snapshot), dbusapi.JobOptions{}))
		}}
	case choice == 7:
		all, then := slices.Sorted(maps.Keys(k.now)), maps.Clone(k.now)
		id = all[k.random.IntN(len(all))]
		delete(then, id)
		return operation{name: "rm", then: then, run: func() error {
			_, err := k.client.Remove(ctx, string(id), dbusapi.RemoveOptions{Force: true})
			return err
		}}
	}
	return operation{}
}

// work changes an upper folder as a user would.
func (k *torture) work(id dbusapi.EnvID) {
	for range 4 {
		rig.WriteFiles(k.T, k.upperOf(id), map[string]string{fmt.Sprint("work/", k.random.IntN(12)): string(rig.Noise(k.random.Uint64(), 20_000))})
	}
	k.now = k.observe()
}

// requireSaved checks that the present changes end up in a snapshot, at the latest when they are replaced.
func (k *torture) requireSaved(id dbusapi.EnvID, replaces bool) func(world, bool) {
	changes := k.now[id].upper
	return func(seen world, acknowledged bool) {
		found := false
		for _, key := range seen[id].snapshots {
			// A later restore shows whether a new snapshot really has this content.
			k.saved[key] = cmp.Or(k.saved[key], changes)
			found = found || k.saved[key] == changes
		}
		if !found && (acknowledged || replaces && seen[id].upper != changes) {
			k.Fatal("the changes are in no snapshot")
		}
	}
}

func (k *torture) push(name string, id dbusapi.EnvID) operation {
	label, remote := "push", k.hub.URL()
	if k.random.IntN(2) == 0 {
		label, remote = "push, directory", k.m.Path("usb")
	}

	// Half the pushes send everything, or the remote would soon have it all.
	opts := dbusapi.PushOptions{Tag: "pushed", Force: k.random.IntN(2) == 0}
	opts.Remote = remote
	return operation{
		name: label, then: k.now, run: func() error { return wait(k.client.Push(k.Context(), name, opts)) },
		also: func(_ world, acknowledged bool) {
			tag := dbusapi.EnvID(strings.TrimSpace(k.witness.Try("resolve", "pushed", "--remote", remote).Stdout))
			if tag != id && (acknowledged || tag != k.tags[remote]) {
				k.Fatalf("the tag is %q; it was %q, and %q was pushed", tag, k.tags[remote], id)
			}

			k.tags[remote] = tag
			if tag != "" {
				// An empty store, so that every byte comes from the remote.
				fresh := rig.TempDir(k.T)
				k.witness.Ctl("pull", "pushed", "--remote", remote, "--store", fresh)
				rig.SameTree(k.T, k.trees[tag], rig.JSON[dbusapi.Details](k.witness, "inspect", "pushed", "--store", fresh).Rootfs)
			}
		},
	}
}

// attempt runs an operation and checks the outcome. It reports whether it killed: the first of each kind is only timed.
func (k *torture) attempt(op operation) bool {
	began, ended := time.Now(), make(chan error, 1)
	go func() { ended <- op.run() }()
	usual, timed := k.usual[op.name]
	var err error
	if !timed {
		err = <-ended
		k.usual[op.name] = time.Since(began)
	} else {
		killHub := (op.name == "push" || op.name == "pull") && k.random.IntN(3) == 0
		time.Sleep(time.Duration(k.random.Float64() * float64(usual)))
		label, inside := op.name, len(ended) == 0
		if killHub {
			k.hub.Stop(syscall.SIGKILL)
			k.hub = rig.StartHub(k.T, k.hub.Dir, k.hub.Address)
			label, err = label+", the hub", <-ended
			k.m.Shell("karapace-hub verify --data " + k.hub.Dir)
		} else {
			k.m.Daemon.Stop(syscall.SIGKILL)
			err = <-ended
			inside, _ = err != nil, k.client.Close()
			k.m.StartDaemon()
			k.client = k.m.Client()
		}
		// Follow the operation's length, so that about four kills in five land inside it.
		if k.kills[label]++; inside {
			k.fatal[label]++
			k.usual[op.name] = usual * 103 / 100
		} else {
			k.usual[op.name] = usual * 88 / 100
		}
	}
	// A hub that is down from the first request on is taken for a wrong address.
	if err != nil && !errors.Is(err, dbusapi.ErrDaemonGone) && !strings.Contains(err.Error(), "check the remote and the network") {
		k.Fatalf("%s: %v", op.name, err)
	}
	k.check(op, err == nil)
	return timed
}

func (k *torture) check(op operation, acknowledged bool) {
	if stale := k.m.Shell("find " + k.m.Store + "/store/{wal,staging} -mindepth 1"); stale != "" {
		k.Fatalf("after %s these are left: %s", op.name, stale)
	}
	rig.Check(k.T, wait(k.client.Verify(k.Context(), dbusapi.VerifyOptions{})))
	seen := k.observe()
	if !op.then.admits(seen) && (acknowledged || !k.now.admits(seen)) {
		k.Fatalf("%s (acknowledged: %v) left\n%+v\nwhich is neither the old\n%+v\nnor the new\n%+v", op.name, acknowledged, seen, k.now, op.then)
	}
	if op.also != nil {
		op.also(seen, acknowledged)
	}
	k.now = seen
}

func (k *torture) observe() world {
	envs, err := k.client.List(k.Context())
	rig.Check(k.T, err)
	seen := world{}
	for _, env := range envs {
		details, err := k.client.Inspect(k.Context(), string(env.EnvID))
		rig.Check(k.T, err)
		if details.Rootfs != "" {
			rig.SameTree(k.T, k.trees[env.EnvID], details.Rootfs)
		}
		state := known{snapshots: details.Snapshots}
		if details.HasChanges {
			state.upper = strings.Join(rig.DescribeTree(k.T, k.upperOf(env.EnvID)), "\n")
		}
		if (env.Name == nil) != (env.RefCount == 0) || env.Name == nil && (state.upper != "" || len(state.snapshots) > 0) {
			k.Fatalf("half dropped: %+v", details)
		}
		if env.Name != nil {
			state.name = *env.Name
			seen[env.EnvID] = state
		}
	}
	return seen
}
