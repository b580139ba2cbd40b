package names_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// world is two users, the team's remote, and one that serves an unsigned tree under the same tag.
type world struct {
	*testing.T
	random *rand.Rand
	users  [2]*actor
	rogue  string
	// rogueID and rogueBase are the unsigned version's id and its layer.
	rogueID   dbusapi.EnvID
	rogueBase dbusapi.Key
	// private has the texts that were written inside, and not committed.
	private map[string]bool
	trace   []string
}

// actor is a user, with each of their names and whether it has come signed.
type actor struct {
	user
	signed map[string]bool
}

// TestRandomSequencesLeakNothingAndKeepSignedNames takes KARAPACE_TEST_SEED and KARAPACE_TEST_STEPS.
func TestRandomSequencesLeakNothingAndKeepSignedNames(t *testing.T) {
	t.Parallel()
	w := newWorld(t, rig.Setting("KARAPACE_TEST_SEED", 1))
	steps := []func(*actor, string){
		w.build, w.build, w.build, w.run, w.run, w.commit, w.rename, w.pull, w.update, w.rollback, w.gc, w.push, w.push, w.tempt,
	}

	for range rig.Setting("KARAPACE_TEST_STEPS", 90) {
		a := w.users[w.random.IntN(2)]
		steps[w.random.IntN(len(steps))](a, pick(w, slices.Sorted(maps.Keys(a.signed))...))
		w.check(a)
	}
	for _, a := range w.users {
		a.Try("verify").Expect(0, "all sound")
	}
}

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

func newWorld(t *testing.T, seed int) *world {
	w := &world{T: t, random: rand.New(rand.NewPCG(uint64(seed), 23)), rogue: rig.TempDir(t), private: map[string]bool{}}
	lead := newUser(t, rig.TempDir(t))
	mate := newUser(t, lead.remote)
	keys := []string{lead.signs(), mate.signs()}

	lead.build("a")
	lead.Ctl("push", "shop")
	lead.Ctl("push", "shop", "--remote", w.rogue)
	stranger := newUser(t, w.rogue)
	stranger.Shell("touch tree/rogue; karapacectl import tree shop; karapacectl push shop")
	w.rogueID, w.rogueBase = stranger.Inspect("shop").EnvID, stranger.Inspect("shop").BaseLayer

	for i, u := range []user{lead, mate} {
		u.Shell("cat " + strings.Join(keys, " ") + " > keys; karapacectl remote trust team keys; karapacectl pull shop")
		u.build("b", "--name", "trial")
		w.users[i] = &actor{u, map[string]bool{"shop": true, "trial": false}}
	}
	return w
}

// try reports whether a command succeeded. A refusal is a fair outcome of any step.
func (w *world) try(a *actor, args ...string) bool {
	result := a.Try(args...)
	w.trace = append(w.trace, fmt.Sprintf("%s: %v: %s%s", filepath.Base(a.Home), args, result.Stdout, result.Stderr))
	return result.Status == 0
}

func (w *world) build(a *actor, name string) {
	a.checkOut(pick(w, "a", "b"))
	w.try(a, "build", "shop", "--name", name)
}

func (w *world) run(a *actor, name string) {
	secret := fmt.Sprintf("secret-%d-", len(w.trace))
	w.private[secret] = true
	w.try(a, "run", name, "--", "sh", "-c", "echo "+secret+" > /root/"+secret)
}

// commit makes public all that the environment shows at that moment.
func (w *world) commit(a *actor, name string) {
	shown := a.Sh(name, "ls /root")
	if w.try(a, append([]string{"commit", name}, pick(w, nil, []string{"--as", name})...)...) {
		maps.DeleteFunc(w.private, func(secret string, _ bool) bool { return strings.Contains(shown, secret) })
	}
}

func (w *world) rename(a *actor, name string) {
	if next := pick(w, "shop", "trial", "work"); w.try(a, "rename", name, next) {
		signed := a.signed[name] || a.signed[next]
		delete(a.signed, name)
		a.signed[next] = signed
	}
}

func (w *world) pull(a *actor, name string) {
	a.signed[name] = w.try(a, "pull", "shop", "--name", name) || a.signed[name]
}

func (w *world) update(a *actor, name string)   { w.try(a, "update", name) }
func (w *world) rollback(a *actor, name string) { w.try(a, "rollback", name) }

func (w *world) gc(a *actor, _ string) {
	w.try(a, pick(w, []string{"gc"}, []string{"gc", "--keep-history", "--older-than", "7d"})...)
}

func (w *world) push(a *actor, name string) {
	w.try(a, "push", name, "--tag", "shop", "--snapshots", "--replace")
}

// tempt offers a signed name the unsigned version.
func (w *world) tempt(a *actor, name string) {
	if a.signed[name] {
		w.try(a, append(pick(w, []string{"pull", "shop", "--name", name}, []string{"update", name, "--from", "shop"},
			[]string{"pull", string(w.rogueID)}), "--remote", w.rogue)...)
		if a.Try("inspect", string(w.rogueID)).Status == 0 && a.Inspect(name).BaseLayer != w.rogueBase {
			a.Ctl("rm", string(w.rogueID), "--force") // It may have come under a name that was free.
		}
	}
}

func (w *world) check(a *actor) {
	published, _ := exec.Command("grep", "-rhoaE", "secret-[0-9]+-", a.remote).Output() // None is status 1.
	for secret := range strings.FieldsSeq(string(published)) {
		if w.private[secret] {
			w.Fatalf("%s is on the remote after:\n%s", secret, strings.Join(w.trace, ""))
		}
	}

	for _, env := range rig.JSON[[]dbusapi.Environment](a.Machine, "list") {
		if env.Name != nil {
			env.Aliases = append(env.Aliases, *env.Name)
		}
		if env.BaseLayer == w.rogueBase && slices.ContainsFunc(env.Aliases, func(name string) bool { return a.signed[name] }) {
			w.Fatalf("%v has the unsigned version after:\n%s", env.Aliases, strings.Join(w.trace, ""))
		}
	}
}
