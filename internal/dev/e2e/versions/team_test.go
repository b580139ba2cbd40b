package versions_test

import (
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func (m member) commit(script string) {
	m.T.Helper()
	m.Sh("dev", script)
	m.Commit("--as", "dev")
}

func (m member) push(flags ...string) rig.Result {
	m.T.Helper()
	return m.Try(append([]string{"push", "dev", "--remote", m.remote}, flags...)...)
}

func TestARefusedPushHoldsBothPeoplesWorkAfterAnUpdate(t *testing.T) {
	t.Parallel()
	for name, remote := range map[string]func(*testing.T) string{
		"directory": func(t *testing.T) string { return rig.TempDir(t) },
		"hub":       func(t *testing.T) string { return rig.NewHub(t).URL() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			team := newTeam(t, `printf 'a\nb\nc\n' > etc/shared`)
			team.remote = remote(t)
			team.publish(``)
			ana, ben := team.join(), team.join()

			ana.commit(`echo ana > /root/ana; sed -i s/a/ANA/ /etc/shared`)
			ben.commit(`echo ben > /root/ben; sed -i s/c/BEN/ /etc/shared`)
			ana.push().Expect(0)
			ben.push().Expect(1, "karapacectl update dev")

			ben.update()
			ben.push().Expect(0)

			// Ana has gone on meanwhile, and her first layer must not be carried a second time.
			ana.commit(`echo more >> /root/ana`)
			ana.push().Expect(1, "karapacectl update dev")
			rig.Equal(t, conflictsOf(ana.update()), "")
			ana.push().Expect(0)

			newcomer := team.join()
			newcomer.expect(`cat /root/* /etc/shared`, "ana\nmore\nben\nANA\nb\nBEN\n")
			rig.Equal(t, len(newcomer.Inspect("dev").DependencyLayers), 3)
		})
	}
}

func TestPushedWorkThatSomebodyReplacedComesBackWithAnUpdate(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	ana := team.join()
	ana.commit(`echo ana > /root/ana`)
	ana.push().Expect(0)

	team.publish(`echo v1 > etc/motd`)
	ana.update()
	ana.Ctl("gc")
	ana.expect(`cat /etc/motd /root/ana`, "v1\nana\n")
	ana.push().Expect(0)
}

func TestLogAndInspectShowTheSigner(t *testing.T) {
	t.Parallel()
	rig.Require(t, "ssh-keygen")
	team := newTeam(t, ``)
	user := team.join()

	team.lead.Shell(`ssh-keygen -q -t ed25519 -N '' -f key; echo "lead@example.org $(cat key.pub)" > signers`)
	user.Ctl("remote", "add", "team", team.remote)
	user.Ctl("remote", "trust", "team", team.lead.Path("signers"))
	user.Sh("dev", `echo mine > /root/note`)
	before := user.id()

	team.publish(`echo v1 > etc/motd`)
	if result := user.Try("update", "dev"); result.Status == 0 || user.id() != before {
		t.Fatalf("an unsigned version was taken: %+v", result)
	}

	team.lead.Ctl("push", "dev", "--remote", team.remote, "--sign", "key")
	user.update()
	user.Try("log", "dev").Expect(0, "signed by lead@example.org")
	user.Try("inspect", "dev").Expect(0, "lead@example.org")
}
