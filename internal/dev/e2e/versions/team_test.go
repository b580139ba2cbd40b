package versions_test

import (
	"fmt"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/netproxy"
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

// guardedRemotes check and write a tag in one step.
var guardedRemotes = map[string]func(*testing.T) string{
	"directory": func(t *testing.T) string { return rig.TempDir(t) },
	"hub":       func(t *testing.T) string { return rig.NewHub(t).URL() },
}

func TestARefusedPushHoldsBothPeoplesWorkAfterAnUpdate(t *testing.T) {
	t.Parallel()
	for name, remote := range guardedRemotes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			team := newTeamOn(t, remote(t), `printf 'a\nb\nc\n' > etc/shared`)
			first, second := team.join(), team.join()

			first.commit(`echo first > /root/first; sed -i s/a/FIRST/ /etc/shared`)
			second.commit(`echo second > /root/second; sed -i s/c/SECOND/ /etc/shared`)
			first.push().Expect(0)
			second.push().Expect(1, "karapacectl update dev")

			second.update()
			second.push().Expect(0)

			// The first has gone on meanwhile, and their pushed layer must not be carried a second time.
			first.commit(`echo more >> /root/first`)
			first.push().Expect(1, "karapacectl update dev")
			rig.Equal(t, conflictsOf(first.update()), "")
			first.push().Expect(0)

			newcomer := team.join()
			newcomer.expect(`cat /root/* /etc/shared`, "first\nmore\nsecond\nFIRST\nb\nSECOND\n")
			rig.Equal(t, len(newcomer.Inspect("dev").DependencyLayers), 3)
		})
	}
}

func TestPushedWorkThatSomebodyReplacedComesBackWithAnUpdate(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	first := team.join()
	first.commit(`echo first > /root/first`)
	first.push().Expect(0)

	team.publish(`echo v1 > etc/motd`)
	first.update()
	first.Ctl("gc")
	first.expect(`cat /etc/motd /root/first`, "v1\nfirst\n")
	first.push().Expect(0)
}

func (m member) resolve() dbusapi.EnvID {
	return dbusapi.EnvID(strings.TrimSpace(m.Ctl("resolve", "dev", "--remote", m.remote)))
}

func TestOfPushesThatRaceExactlyOneWins(t *testing.T) {
	t.Parallel()
	for name, remote := range guardedRemotes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			team := newTeamOn(t, remote(t), ``)
			waiting := []member{team.join(), team.join(), team.join()}
			for i, user := range waiting {
				// With the slow upload below, each has passed the first check before any writes the tag.
				user.commit(fmt.Sprintf(`echo %d > /root/%[1]d; busybox head -c 100000 /dev/urandom > /data/%[1]d`, i))
			}

			for len(waiting) > 0 {
				var pushes []*rig.Process
				for _, user := range waiting {
					pushes = append(pushes, rig.Start(t, user.Command("karapacectl", "push", "dev", "--remote", team.remote, "--limit-rate", "200k")))
				}

				var refused []member
				for i, push := range pushes {
					if push.Wait() == 0 {
						rig.Equal(t, waiting[i].resolve(), waiting[i].id())
					} else if refused = append(refused, waiting[i]); !strings.Contains(push.Output(), "karapacectl update dev") {
						t.Fatal(push.Output())
					}
				}
				rig.Equal(t, len(refused), len(waiting)-1)

				for _, user := range refused {
					user.update()
				}
				waiting = refused
			}
			team.join().expect(`cat /root/*`, "0\n1\n2\n")
		})
	}
}

func TestAPushIsRefusedBeforeItUploadsUnlessItMayReplace(t *testing.T) {
	t.Parallel()
	link := rig.NewProxy(t, rig.NewHub(t).Address)
	team := newTeamOn(t, "http://"+link.Address(), ``)
	first, idle := team.join(), team.join()
	first.commit(`busybox head -c 500000 /dev/urandom > /root/large`)
	v1 := team.publish(`echo v1 > etc/motd`)

	before := link.Bytes(netproxy.Up)
	first.push().Expect(1, v1.Short(), "karapacectl update dev", "--replace")
	if sent := link.Bytes(netproxy.Up) - before; sent > 20_000 {
		t.Errorf("the refused push sent %d bytes", sent)
	}
	rig.Equal(t, first.resolve(), v1)

	first.push("--tag", "dev@first").Expect(0)
	first.push("--replace").Expect(0, "replaced "+v1.Short())

	// Neither an import nor a version that was only pulled is derived from the tag.
	team.lead.Try("push", "dev", "--remote", team.remote).Expect(0, "replaced "+first.id().Short())
	idle.push().Expect(0, "replaced "+v1.Short())
}

func TestThoseWhoPullFromAMirrorAreGuardedToo(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	mirrored := team
	mirrored.remote = rig.NewStaticServer(t, team.remote).URL()
	first, second := mirrored.join(), mirrored.join()
	first.remote, second.remote = team.remote, team.remote

	first.commit(`echo first > /root/first`)
	second.commit(`echo second > /root/second`)
	first.push().Expect(0)
	second.push().Expect(1, "karapacectl update dev")
	second.update()
	second.push().Expect(0)

	// What the first takes from the mirror counts, although their own push is the last that they saw of the directory.
	first.commit(`echo more >> /root/first`)
	first.update()
	first.push().Expect(0)
	team.join().expect(`cat /root/*`, "first\nmore\nsecond\n")

	first.remote = newTeam(t, `echo unrelated > etc/motd`).remote
	first.push().Expect(0, "replaced")
}

func TestAPushThatTheHubWillForbidFailsBeforeItUploads(t *testing.T) {
	t.Parallel()
	lead, address := rig.NewDesk(t), rig.FreeAddress(t)
	rig.WriteFiles(t, lead.Home, map[string]string{"hub.toml": `
		immutable = [{tags = ["stable"]}]
		quotas = [{prefix = "team/small", limit = "100kB"}]`})
	password := strings.TrimSpace(lead.Shell(`karapace-hub user create first --role 'writer=team/*' --role reader --data hub`))
	hub := rig.Start(t, lead.Command("karapace-hub", "serve", "--data", "hub", "--config", "hub.toml", "--listen", address))
	hub.WaitListening(t, address)

	link := rig.NewProxy(t, address)
	lead.Ctl("remote", "add", "team", "http://first:"+password+"@"+link.Address())
	lead.Ctl("push", "dev", "--tag", "team/dev@stable")
	lead.Shell(`head -c 500000 /dev/urandom > tree/large; karapacectl import tree dev`)

	for tag, reason := range map[string]string{"other/dev": "other/dev", "team/dev@stable": "immutable", "team/small": "quota"} {
		before := link.Bytes(netproxy.Up)
		lead.Try("push", "dev", "--tag", tag).Expect(1, reason)
		if sent := link.Bytes(netproxy.Up) - before; sent > 20_000 {
			t.Errorf("the push to %s sent %d bytes", tag, sent)
		}
	}
}
