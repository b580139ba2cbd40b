package hub

import (
	"net/url"
	"regexp"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer/wire"
)

// historyOf returns a tag's changes, newest first.
func historyOf(t *testing.T, c hubtest.Client, ref string) []wire.TagEvent {
	t.Helper()

	history, err := wire.ParseHistory([]byte(c.Get("/history?tag=" + url.QueryEscape(ref)).Expect(200).Body))
	rig.Check(t, err)
	return history.Events
}

func TestTheRealClientMeetsTheTeamsRules(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "[[immutable]]\ntags = ['v*']\n[[quotas]]\nprefix = 'team/'\nlimit = '200KB'")
	m := rig.NewMachine(t)
	for name, role := range map[string]string{"lead": "writer", "ci": "pusher"} {
		m.Ctl("remote", "add", name, "http://"+name+":"+h.User(name, role).Password+"@"+h.Address)
	}
	version := func(seed uint64, size int) {
		m.Ctl("import", rig.WriteTree(t, "data", string(rig.Noise(seed, size))), "dev")
	}

	version(1, 1000)
	m.Ctl("push", "dev", "--remote", "lead", "--tag", "team/dev@latest")
	m.Ctl("push", "dev", "--remote", "lead", "--tag", "team/dev@v1")
	version(2, 1000)
	m.Ctl("push", "dev", "--remote", "ci", "--tag", "team/dev@latest", "--replace")

	blobs := filesIn(t, h.Data, "content/*/*/*")
	version(3, 1000)
	m.Try("push", "dev", "--remote", "ci", "--tag", "team/dev@v1", "--replace").Expect(1, "immutable", "new tag")
	version(4, 300_000)
	m.Try("push", "dev", "--remote", "ci", "--tag", "team/dev@v2").Expect(1, "over its quota")
	rig.SameLines(t, blobs, filesIn(t, h.Data, "content/*/*/*"))

	m.Try("remote", "untag", "team/dev@latest", "--remote", "ci").Expect(1, "may not delete")
	m.Try("remote", "untag", "team/dev@v1", "--remote", "lead").Expect(1, "immutable")
	m.Ctl("remote", "untag", "team/dev@latest", "--remote", "lead")

	const id = ` +[0-9a-f]{12}`
	want := regexp.MustCompile(`latest` + id + ` +\(deleted\) +lead\n.*latest` + id + id + ` +ci\n` +
		`.*v1 +\(new\)` + id + ` +lead\n.*latest +\(new\)` + id + ` +lead`)
	if history := m.Ctl("remote", "tags", "ci", "--history"); !want.MatchString(history) {
		t.Errorf("the history is:\n%s", history)
	}
}
