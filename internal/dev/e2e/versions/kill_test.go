package versions_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// standing is all that a user sees of dev.
type standing struct {
	id dbusapi.EnvID
	// base is the number of the lead's version below it.
	base    int
	changes string
}

// torture kills the daemon of a user who has a layer and changes on top of one of the lead's versions.
type torture struct {
	*testing.T
	random *rand.Rand
	user   *rig.Machine
	client *dbusapi.Client
	bases  []dbusapi.Key

	// previous is what a rollback must find, or zero.
	now, previous standing
	pushed        dbusapi.EnvID
	trustsDeputy  bool

	usual         map[string]time.Duration
	kills, inside map[string]int
}

func wait[R any](job *dbusapi.Job[R], err error) error {
	if err == nil {
		_, err = job.Wait(context.Background(), nil)
	}
	return err
}

// `make torture` raises the number of kills.
func TestKillsInUpdatesRollbacksAndSigningLoseNothing(t *testing.T) {
	t.Parallel()
	kills, seed := rig.Setting("KARAPACE_TEST_KILLS", 16), rig.Setting("KARAPACE_TEST_SEED", 1)
	k := newTorture(t, seed)

	operations := []func(){
		k.update, k.update, k.update, k.scheduledUpdate, k.rollback, k.rollback, k.rollbackWithWork,
		k.volume, k.rename, k.signedPush, k.changeTrust,
	}
	for round := 1; k.total(k.kills) < kills; round++ {
		operations[k.random.IntN(len(operations))]()
		if round%16 == 0 {
			k.tidy()
		}
	}

	t.Logf("seed %d: kills %v, of which inside the operation %v", seed, k.kills, k.inside)
	if k.total(k.inside) < kills/10 {
		t.Error("too few kills landed inside an operation to show anything")
	}
}

func (k *torture) total(counts map[string]int) (sum int) {
	for _, count := range counts {
		sum += count
	}
	return sum
}

// settings is a file in which the lead changes the first line, and the user the last.
func settings(base int, last string) string { return fmt.Sprintf("version %d\n\n%s\n", base, last) }

func newTorture(t *testing.T, seed int) *torture {
	rig.Require(t, "ssh-keygen")
	k := &torture{
		T: t, random: rand.New(rand.NewPCG(uint64(seed), 15)), user: rig.NewMachine(t),
		usual: map[string]time.Duration{}, kills: map[string]int{}, inside: map[string]int{},
	}
	k.client = k.user.Client()

	lead, remote := rig.NewMachine(t), rig.TempDir(t)
	lead.Shell(`ssh-keygen -q -t ed25519 -N '' -C lead -f lead; ssh-keygen -q -t ed25519 -N '' -C deputy -f deputy`)
	for n := range 4 {
		files := map[string]string{"settings": settings(n, "usual"), "unwanted": "x", "large": string(rig.Noise(uint64(n), 100_000))}
		lead.Ctl("import", rig.WriteFiles(t, lead.Path("tree"), files), "dev")
		lead.Ctl("push", "dev", "--tag", fmt.Sprint("dev@", n), "--remote", remote, "--sign", "lead")
		k.bases = append(k.bases, rig.JSON[dbusapi.Details](lead, "inspect", "dev").BaseLayer)
	}

	k.user.Shell(fmt.Sprintf(`cp %s/{lead,lead.pub,deputy.pub} .
		karapacectl remote add team %s; karapacectl remote trust team lead.pub; karapacectl remote sign team lead
		karapacectl pull dev@0`, lead.Home, remote))
	rig.WriteFiles(t, k.upper(), map[string]string{"committed": "mine"})
	k.user.Ctl("commit", "dev", "--as", "dev")
	rig.WriteFiles(t, k.upper(), map[string]string{"settings": settings(0, "mine"), "work": "first"})
	rig.Check(t, unix.Mknod(k.upper()+"/unwanted", unix.S_IFCHR, 0))

	k.now = k.observe()
	return k
}

func (k *torture) details(env string) dbusapi.Details {
	details, err := k.client.Inspect(k.Context(), env)
	rig.Check(k.T, err)
	return details
}

func (k *torture) upper() string {
	return k.user.Store + "/env/" + string(k.details("dev").EnvID) + "/upper"
}

func (k *torture) read(path string) string {
	data, err := os.ReadFile(path)
	rig.Check(k.T, err)
	return string(data)
}

// observe also checks what must hold at all times: the user's layer, their edit and their deletion are there.
func (k *torture) observe() standing {
	details, upper := k.details("dev"), k.upper()
	seen := standing{id: details.EnvID, base: slices.Index(k.bases, details.BaseLayer), changes: k.read(upper + "/work")}

	rig.Equal(k.T, len(details.DependencyLayers), 1)
	rig.Equal(k.T, k.read(upper+"/settings"), settings(seen.base, "mine"))
	if info, err := os.Lstat(upper + "/unwanted"); err != nil || info.Mode()&os.ModeCharDevice == 0 {
		k.Fatalf("the deletion is lost: %v", err)
	}
	if details.Rootfs != "" {
		rig.Equal(k.T, k.read(details.Rootfs+"/committed")+k.read(details.Rootfs+"/settings"), "mine"+settings(seen.base, "usual"))
	}
	return seen
}

// work gives the changes a content that no other version has.
func (k *torture) work() {
	k.now.changes = fmt.Sprint(k.random.Uint64())
	rig.WriteFiles(k.T, k.upper(), map[string]string{"work": k.now.changes})
}

func (k *torture) update() {
	k.work()
	base := (k.now.base + 1 + k.random.IntN(len(k.bases)-1)) % len(k.bases)
	if base == k.previous.base {
		k.previous = standing{} // Its changes make way, into a snapshot.
	}

	done := k.kill("update", func() error {
		return wait(k.client.Update(k.Context(), []string{"dev"}, dbusapi.UpdateOptions{From: fmt.Sprint("dev@", base)}))
	})
	if seen := k.observe(); done || seen != k.now {
		rig.Equal(k.T, seen, standing{id: seen.id, base: base, changes: k.now.changes})
		k.previous, k.now = k.now, seen
		k.requireLogged("updated", fmt.Sprint("dev@", base))
	}
}

// scheduledUpdate kills while an update is being noted, or while it follows the end of a session.
func (k *torture) scheduledUpdate() {
	k.work()
	base := (k.now.base + 1 + k.random.IntN(len(k.bases)-1)) % len(k.bases)
	if base == k.previous.base {
		k.previous = standing{}
	}

	lease := k.lease()
	scheduled := false
	k.kill("scheduled update", func() error {
		defer lease.Close()
		err := wait(k.client.Update(k.Context(), []string{"dev"}, dbusapi.UpdateOptions{From: fmt.Sprint("dev@", base), WhenStopped: true}))
		if scheduled = err == nil; scheduled {
			_ = lease.Close()
			if err = k.client.Settle(k.Context(), k.now.id); err == nil {
				err = wait(k.client.Unpack(k.Context(), "dev", dbusapi.JobOptions{}))
			}
		}
		return err
	})

	// Whatever became of it, the next session has the update if that was promised.
	rig.Check(k.T, k.client.Settle(k.Context(), k.now.id))
	rig.Check(k.T, wait(k.client.Unpack(k.Context(), "dev", dbusapi.JobOptions{})))
	if seen := k.observe(); scheduled || seen != k.now {
		rig.Equal(k.T, seen, standing{id: seen.id, base: base, changes: k.now.changes})
		k.previous, k.now = k.now, seen
	}
	rig.Equal(k.T, k.details("dev").UpdateScheduled, false)
}

// lease makes dev Running until the file is closed.
func (k *torture) lease() *os.File {
	rig.Check(k.T, wait(k.client.Unpack(k.Context(), "dev", dbusapi.JobOptions{})))
	lock, _, err := k.client.Lease(k.Context(), "dev", dbusapi.LeaseOptions{})
	rig.Check(k.T, err)
	return lock
}

func (k *torture) rollback() {
	if k.previous.id == "" {
		return
	}
	k.work()

	done := k.kill("rollback", func() error {
		return wait(k.client.Rollback(k.Context(), "dev", string(k.previous.id), dbusapi.RollbackOptions{}))
	})
	if seen := k.observe(); done || seen != k.now {
		rig.Equal(k.T, seen, k.previous)
		if left := k.details(string(k.now.id)); left.Name == nil || len(left.Snapshots) == 0 {
			k.Fatalf("the changes before the rollback are not kept: %+v", left)
		}
		k.previous, k.now = k.now, seen
		k.requireLogged("rolled back", fmt.Sprint("dev@", seen.base))
	}
}

// requireLogged checks that the history has the move, and so that the next update knows the base from the user's layer.
func (k *torture) requireLogged(event, tag string) {
	newest := rig.JSON[[]dbusapi.Version](k.user, "log", "dev")[0]
	rig.Equal(k.T, fmt.Sprint(newest.EnvID, newest.Event, newest.Tag, newest.OwnLayers), fmt.Sprint(k.now.id, event, tag, 1))
}

func (k *torture) signedPush() {
	done := k.kill("signed push", func() error {
		return wait(k.client.Push(k.Context(), "dev", dbusapi.PushOptions{Tag: "mine", Replace: true}))
	})

	// This checks the signature.
	id, err := k.client.Resolve(k.Context(), "mine", dbusapi.RemoteOptions{})
	if !errors.Is(err, dbusapi.NotFound) {
		rig.Check(k.T, err)
	}
	if done || id != k.pushed {
		rig.Equal(k.T, id, k.now.id)
	}
	k.pushed = id
}

func (k *torture) changeTrust() {
	key := k.read(k.user.Path("deputy.pub"))
	done := k.kill("trust", func() (err error) {
		if k.trustsDeputy {
			_, err = k.client.Untrust(k.Context(), "team", dbusapi.UntrustOptions{Keys: []string{"deputy"}})
		} else {
			_, err = k.client.Trust(k.Context(), "team", key)
		}
		return err
	})

	signing, err := k.client.Signing(k.Context(), "team")
	rig.Check(k.T, err)
	trustsDeputy := len(signing.Keys) == 2
	if !signing.Required || signing.SigningKey == "" || signing.Keys[0].Name != "lead" || done && trustsDeputy == k.trustsDeputy {
		k.Fatalf("the settings are %+v", signing)
	}
	k.trustsDeputy = trustsDeputy
}

// tidy keeps the store small, and has later updates download again.
func (k *torture) tidy() {
	envs, err := k.client.List(k.Context())
	rig.Check(k.T, err)
	for _, env := range envs {
		if env.Name != nil && *env.Name != "dev" {
			k.user.Ctl("rm", "--force", *env.Name)
		}
	}

	k.user.Ctl("gc")
	k.previous = standing{}
	rig.Equal(k.T, k.observe(), k.now)
}

// kill ends the daemon during an operation, and reports whether that had succeeded. The first of each kind is only timed.
func (k *torture) kill(name string, operation func() error) (done bool) {
	usual, timed := k.usual[name]
	if !timed {
		began := time.Now()
		rig.Check(k.T, operation())
		k.usual[name] = time.Since(began)
		return true
	}

	ended := make(chan error, 1)
	go func() { ended <- operation() }()
	time.Sleep(time.Duration(k.random.Float64() * float64(usual)))
	k.user.Daemon.Stop(syscall.SIGKILL)
	err := <-ended

	// Follow the operation's length, so that about four kills in five land inside it.
	k.kills[name]++
	k.usual[name] = usual * 88 / 100
	if err != nil {
		k.inside[name]++
		k.usual[name] = usual * 103 / 100
	}
	if err != nil && !errors.Is(err, dbusapi.ErrDaemonGone) {
		k.Fatalf("%s: %v", name, err)
	}

	_ = k.client.Close()
	k.user.StartDaemon()
	k.client = k.user.Client()
	rig.Check(k.T, wait(k.client.Verify(k.Context(), dbusapi.VerifyOptions{})))
	return err == nil
}
