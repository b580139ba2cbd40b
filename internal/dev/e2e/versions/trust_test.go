package versions_test

import (
	"fmt"
	"strings"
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
