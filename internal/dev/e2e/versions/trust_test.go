package versions_test

import (
	"fmt"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

const remotesFile = ".config/karapace/remotes.toml"

func TestTrustEndsOnlyWithTheLastNameOfAPlace(t *testing.T) {
	t.Parallel()
	lead := newSigner(t, places["directory"](t))
	user := lead.follower()
	lead.publish()
	refused := func() {
		t.Helper()
		user.Try("resolve", tag, "--remote", lead.pull).Expect(3, "not signed")
	}

	user.Ctl("remote", "add", "publish", lead.pull)
	user.Ctl("remote", "sign", "publish", lead.Path("deputy"))
	user.Ctl("remote", "remove", "publish")
	refused()

	// The second name is a link, which then leads elsewhere.
	user.Shell("mkdir other; ln -s " + lead.pull + " link")
	user.Ctl("remote", "add", "linked", "./link")
	user.Ctl("remote", "trust", "linked", lead.Path("deputy.pub"))
	user.Ctl("remote", "untrust", "linked", "lead@example.org")
	user.Shell("ln -sfn other link")
	refused()
	keys := rig.JSON[dbusapi.Signing](user.Machine, "remote", "trust", "team").Keys
	rig.Equal(t, fmt.Sprint(len(keys), keys[0].Name), "1deputy@example.org")

	// Release 0.2.0 kept the keys with one of the names.
	user.Shell(fmt.Sprintf(`printf "[remotes.a]\nurl = '%s'\nsigned = true\n[remotes.b]\nurl = '%[1]s/.'\n" >%s`, lead.pull, remotesFile))
	user.Ctl("remote", "remove", "a")
	refused()
	user.Ctl("remote", "remove", "b")
	user.Ctl("resolve", tag, "--remote", lead.pull)
}

func TestARestrictionThatWasStoredAsANameIsNotTrusted(t *testing.T) {
	t.Parallel()
	lead := newSigner(t, places["directory"](t))
	user := lead.follower()
	lead.publish("--sign", "lead")

	user.Shell(`echo "valid-before=20200101 $(cat ` + lead.Path("lead.pub") + `)" >signers`)
	user.Try("remote", "trust", "team", "signers").Expect(2, "line 1", "in the place of the name")

	user.Shell("sed -i s/lead@example.org/@revoked/ " + remotesFile)
	user.Try("pull", tag).Expect(3, "in the place of the name")
	user.Try("remote", "trust", "team").Expect(0, "not trusted")
	user.Ctl("remote", "trust", "team", lead.Path("lead.pub"))
	user.Ctl("pull", tag)

	// A new list that keeps the key to git replaces the line that did not.
	user.Shell(fmt.Sprintf(`{ echo "lead namespaces=\"git\" $(cat %s)"; cat %s; } >signers`, lead.Path("lead.pub"), lead.Path("deputy.pub")))
	user.Ctl("remote", "trust", "team", "signers")
	user.Try("resolve", tag).Expect(3, "no longer")
}

func TestAKeyringOnADiskThatIsGoneIsNotAnEmptyOne(t *testing.T) {
	t.Parallel()
	user := rig.NewMachine(t)
	user.Shell("mkdir -p remote .config/karapace; ln -s /media/absent/keyring.asc .config/karapace/")

	result := user.Try("bundle", "pull", "acme.shop", "out", "--remote", "./remote")
	if result.Status == 0 || !strings.Contains(result.Stderr, "mount that disk") {
		t.Errorf("%d: %s", result.Status, result.Stderr)
	}
}

func TestTheRefusalSaysThatAnOldClientDropsEverySignatureOnAPlainServer(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(rig.PlainServer(rig.TempDir(t)))
	t.Cleanup(server.Close)
	lead := newSigner(t, place{push: server.URL, pull: server.URL})
	user := lead.follower()
	lead.publish("--sign", "lead")
	user.Ctl("pull", tag)

	old := rig.Release1.NewMachine(t)
	old.Ctl("import", lead.Path("tree"), "other")
	old.Ctl("push", "other", "--remote", server.URL)
	user.Try("resolve", tag).Expect(3, "every tag loses its signature", "pushed again with --sign")
}

func TestWhatAReleaseStoredUnderAnOddSpellingStillCounts(t *testing.T) {
	t.Parallel()
	lead := newSigner(t, places["hub"](t))
	user := member{rig.Desk{Machine: rig.Release2.NewMachine(t), T: t}, "team"}
	user.Ctl("remote", "add", "team", strings.Replace(lead.pull, "127.0.0.1:", "127.0.0.1:0", 1))
	user.Ctl("remote", "trust", "team", lead.Path("lead.pub"))

	lead.publish("--sign", "lead")
	first := lead.entry(tag)
	lead.publish("--sign", "lead")
	user.Ctl("pull", tag)

	user.Daemon.Stop(syscall.SIGTERM)
	user.Programs = ""
	user.StartDaemon()

	lead.tamper(first)
	for _, spelling := range []string{"team", lead.pull, strings.Replace(lead.pull, "127.0.0.1", "localhost", 1)} {
		user.Try("resolve", tag, "--remote", spelling).Expect(3, "replayed")
	}
	rig.Equal(t, lead.publish("--sign", "lead"), user.update().EnvID)
}
