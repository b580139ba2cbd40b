package hub

import (
	"html"
	"regexp"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

// commandOn returns the command with some words that a page offers for copying.
func commandOn(t *testing.T, page hubtest.Response, words string) string {
	t.Helper()
	found := regexp.MustCompile(`<pre><code>([^<]*` + words + `[^<]*)`).FindStringSubmatch(page.Expect(200).Body)
	if found == nil {
		t.Fatalf("no %q on:\n%s", words, page.Body)
	}
	return html.UnescapeString(found[1])
}

func TestANewcomerGetsInByThePagesCommands(t *testing.T) {
	t.Parallel()
	rig.Require(t, "ssh-keygen")
	h, lead, m := hubtest.Start(t, ""), rig.NewMachine(t), rig.NewMachine(t)
	lead.Shell("mkdir tree; echo 1 > tree/file; ssh-keygen -qN '' -t ed25519 -f key; karapacectl import tree dev")
	lead.Ctl("push", "dev", "--remote", h.URL, "--sign", "key")

	follow := func(m *rig.Machine, page hubtest.Response, firstTime string) {
		m.Shell(firstTime)
		m.Shell(commandOn(t, page, "remote trust"))
		rig.Run(t, m.Command("sh", "-c", commandOn(t, page, "pull"))).Expect(0, "signed by")
	}
	page := h.Get("/ui/environment?name=dev")
	follow(rig.NewMachine(t), page, commandOn(t, page, "remote add"))

	newcomer := h.User("newcomer")
	password := " <<< " + newcomer.Password
	rig.Run(t, m.Command("bash", "-c", "karapacectl login "+h.URL+password)).Expect(1, "no token", "--username")

	page = newcomer.Get("/ui/environment?name=dev")
	follow(m, page, commandOn(t, page, "login")+password)
}
