package versions_test

import (
	"fmt"
	"net/url"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/netproxy"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/ociremote"
	"karapace.org/karapace/transfer/wire"
)

// tag is in the account that a replica follows.
const tag = "team/dev"

// place is a remote, with the addresses at which its publisher and its users reach it.
type place struct {
	push, pull string
	// link, which may be nil, counts what users download.
	link *netproxy.Proxy
	// follow, which may be nil, makes a push visible to users.
	follow func()
}

func (p place) sync() {
	if p.follow != nil {
		p.follow()
	}
}

func served(t *testing.T, push, scheme, address, path string) place {
	link := rig.NewProxy(t, address)
	return place{push: push, pull: scheme + link.Address() + path, link: link}
}

var places = map[string]func(*testing.T) place{
	"directory": func(t *testing.T) place {
		dir := rig.TempDir(t)
		return place{push: dir, pull: dir}
	},
	"static host": func(t *testing.T) place {
		dir := rig.TempDir(t)
		return served(t, dir, "http://", rig.NewStaticServer(t, dir).Address, "")
	},
	"hub": func(t *testing.T) place {
		hub := rig.NewHub(t)
		return served(t, hub.URL(), "http://", hub.Address, "")
	},
	"registry": func(t *testing.T) place {
		address := rig.NewRegistry(t).Address
		return served(t, "oci+http://"+address+"/envs", "oci+http://", address, "/envs")
	},
	"replica": newReplica,
}

func newReplica(t *testing.T) place {
	office, primary, replica := rig.NewBareMachine(t), rig.FreeAddress(t), rig.FreeAddress(t)
	rig.WriteFiles(t, office.Home, map[string]string{"replica.toml": fmt.Sprintf(`
		peering.hostname = "replica.example.org"
		peering.interval = "0s"
		peering.peers = [{hostname = "primary.example.org", url = "http://%s", password_file = "password"}]
		peering.replicas = [{account = "team", primary = "primary.example.org"}]`, primary)})
	token := office.Shell(`karapace-hub peer add replica.example.org --data primary > password
		karapace-hub user create lead --role writer --data primary > /dev/null
		karapace-hub token create lead --data primary`)

	rig.StartHub(t, office.Path("primary"), primary)
	const replicaFlags = " --data replica --config replica.toml"
	rig.Start(t, office.Command("sh", "-c", "exec karapace-hub serve --listen "+replica+replicaFlags)).WaitListening(t, replica)

	p := served(t, "http://lead:"+strings.TrimSpace(token)+"@"+primary, "http://", replica, "")
	p.follow = func() { office.Shell("karapace-hub peer sync" + replicaFlags) }
	return p
}

// signer publishes a tree to a place, and has the keys "lead" and "deputy".
type signer struct {
	*rig.Machine
	t *testing.T
	place
	versions uint64
}

func newSigner(t *testing.T, p place) *signer {
	rig.Require(t, "ssh-keygen")
	s := &signer{Machine: rig.NewMachine(t), t: t, place: p}

	s.Shell(`for key in lead deputy; do ssh-keygen -q -t ed25519 -N '' -C $key@example.org -f $key; done`)
	s.Ctl("remote", "add", "team", p.push)
	return s
}

// publish pushes a new version, which has nothing in common with the last.
func (s *signer) publish(flags ...string) dbusapi.EnvID {
	s.t.Helper()
	s.versions++
	s.Ctl("import", rig.WriteFiles(s.t, s.Path("tree"), map[string]string{"large": string(rig.Noise(s.versions, 200_000))}), "dev")

	id := rig.JSON[dbusapi.TransferResult](s.Machine, append([]string{"push", "dev", "--tag", tag}, flags...)...).EnvID
	s.sync()
	return id
}

// follower returns somebody who trusts the lead's key.
func (s *signer) follower() member {
	user := member{rig.Desk{Machine: rig.NewMachine(s.t), T: s.t}, "team"}
	user.Ctl("remote", "add", "team", s.pull)
	user.Ctl("remote", "trust", "team", s.Path("lead.pub"))
	return user
}

// refuses checks that no command follows the tag.
func (m member) refuses(reason string) {
	m.T.Helper()
	before := m.Ctl("list", "--json")
	m.Try("pull", tag).Expect(3, reason)
	m.Try("update", "dev").Expect(3, reason)
	rig.Equal(m.T, m.Ctl("list", "--json"), before)
}

func TestSignaturesOnEveryKindOfRemote(t *testing.T) {
	t.Parallel()
	for name, start := range places {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lead := newSigner(t, start(t))
			user := lead.follower()
			refuses := func(reason string) {
				t.Helper()
				if lead.link == nil {
					user.refuses(reason)
					return
				}

				before := lead.link.Bytes(netproxy.Down)
				user.refuses(reason)
				if received := lead.link.Bytes(netproxy.Down) - before; received > 40_000 {
					t.Errorf("%d bytes were downloaded before the refusal", received)
				}
			}

			lead.publish("--sign", "lead")
			user.Try("pull", tag).Expect(0, "signed by lead@example.org")
			first := lead.entry(tag)
			unsigned := lead.publish()
			refuses("not signed")

			// A good signature is moved to another version, and then to another tag.
			forged := first
			forged.EnvID, _ = store.ParseEnvID(string(unsigned))
			lead.tamper(forged)
			refuses("not valid")
			lead.Ctl("push", "dev", "--tag", "team/test", "--sign", "lead")
			lead.tamper(lead.entry("team/test"))
			refuses("not valid")

			rig.Equal(t, lead.publish("--sign", "lead"), user.update().EnvID)
			lead.tamper(first)
			refuses("replayed")

			lead.Ctl("remote", "sign", "team", "deputy")
			byDeputy := lead.publish()
			refuses("you do not trust")
			user.Ctl("remote", "trust", "team", lead.Path("deputy.pub"))
			rig.Equal(t, user.update().EnvID, byDeputy)
			user.Try("log", "dev").Expect(0, "signed by deputy@example.org", "signed by lead@example.org")
			user.Try("inspect", "dev").Expect(0, "deputy@example.org")

			user.Ctl("remote", "untrust", "team", "deputy@example.org")
			lead.publish()
			refuses("no longer")

			// Release 0.1.0 takes a signed tag like any other, and its own push takes no signature away.
			byLead := lead.publish("--sign", "lead")
			old := rig.Release1.NewMachine(t)
			rig.Equal(t, rig.JSON[dbusapi.TransferResult](old, "pull", tag, "--remote", lead.pull).EnvID, byLead)
			old.Ctl("remote", "add", "team", lead.push)
			old.Ctl("push", "dev", "--tag", "team/other")
			lead.sync()
			rig.Equal(t, user.update().EnvID, byLead)
		})
	}
}

// entry reads a tag as the remote keeps it.
func (s *signer) entry(name string) wire.Entry {
	s.t.Helper()
	remote := s.open()
	if reader, ok := remote.(transfer.TagReader); ok {
		entry, err := reader.Tag(s.t.Context(), wire.Ref{Name: name, Tag: "latest"})
		rig.Check(s.t, err)
		return entry
	}

	registry, err := remote.Tags(s.t.Context())
	rig.Check(s.t, err)
	return registry.Entries[name+"@latest"]
}

// tamper writes the tag as somebody could who has the remote, but no key.
func (s *signer) tamper(entry wire.Entry) {
	s.t.Helper()
	ref, err := wire.ParseRef(tag)
	rig.Check(s.t, err)

	rig.Check(s.t, s.open().SetTag(s.t.Context(), ref, entry))
	s.sync()
}

func (s *signer) open() transfer.Remote {
	address, err := url.Parse(s.push)
	rig.Check(s.t, err)
	endpoint := httpremote.Endpoint{URL: address, Username: address.User.Username()}
	endpoint.Password, _ = address.User.Password()
	address.User = nil

	dial := dirremote.Dialer(s.push)
	switch address.Scheme {
	case "http":
		dial = httpremote.Dialer(endpoint)
	case "oci+http":
		dial = ociremote.Dialer(endpoint, false)
	}

	remote, err := dial(s.t.Context(), transfer.NewLink(s.t.Context(), transfer.Limits{}))
	rig.Check(s.t, err)
	return remote
}

func TestSSHKeygenAgreesInBothDirections(t *testing.T) {
	t.Parallel()
	lead := newSigner(t, places["directory"](t))
	user := lead.follower()
	lead.publish("--sign", "lead")

	// The recipe of the manual.
	entry := lead.entry(tag)
	rig.WriteFiles(t, lead.Home, map[string]string{"tag.sig": string(entry.Signature)})
	verify := func(name string) rig.Result {
		return rig.Run(t, lead.Command("sh", "-c", fmt.Sprintf(`echo "lead@example.org $(cat lead.pub)" > signers
			printf 'karapace tag 1\nref %%s\nid %%s\ntime %%s\n' %s %s %s |
			ssh-keygen -Y verify -f signers -I lead@example.org -n karapace -s tag.sig`, name, entry.EnvID, entry.PushedAt)))
	}
	verify(tag+"@latest").Expect(0, "Good")
	verify("team/other@latest").Expect(255)

	// A program on the bus can have ssh-keygen sign for it.
	client := lead.Client()
	statement, err := client.Statement(t.Context(), "dev", "team/other")
	rig.Check(t, err)
	rig.WriteFiles(t, lead.Home, map[string]string{"statement": statement.Text})
	signature := lead.Shell("ssh-keygen -Y sign -f lead -n " + statement.Namespace + " < statement")

	job, err := client.Push(t.Context(), "dev", dbusapi.PushOptions{Tag: "team/other", Signature: signature, SignedAt: statement.SignedAt})
	rig.Check(t, err)
	_, err = job.Wait(t.Context(), nil)
	rig.Check(t, err)
	user.Try("pull", "team/other").Expect(0, "signed by lead@example.org")
}

func TestTheAgentSignsWithAKeyThatIsLocked(t *testing.T) {
	t.Parallel()
	lead := newSigner(t, places["directory"](t))
	user := lead.follower()
	lead.publish()

	agent := rig.Start(t, lead.Command(rig.Require(t, "ssh-agent"), "-D", "-a", lead.Path("agent")))
	rig.Eventually(t, "the agent", func() bool { return strings.Contains(agent.Output(), "SSH_AUTH_SOCK") })
	lead.Env = append(lead.Env, "SSH_AUTH_SOCK="+lead.Path("agent"))
	lead.Shell(`ssh-add -q lead; ssh-keygen -q -p -a 1 -N secret -f lead; mkdir public; cp lead.pub public`)

	for _, file := range []string{"lead", "public/lead.pub"} {
		lead.publish("--sign", file)
		user.Try("pull", tag).Expect(0, "signed by lead@example.org")
	}

	// A remote that has a key gets no unsigned push by accident.
	lead.Ctl("remote", "sign", "team", "lead")
	agent.Stop(syscall.SIGTERM)
	lead.Try("push", "dev", "--tag", tag).Expect(2, "ssh-add")
	lead.Try("remote", "trust", "team", "deputy").Expect(2, "private key")
}

func TestTrustHoldsForEverySpellingOfARemote(t *testing.T) {
	t.Parallel()
	lead := newSigner(t, places["static host"](t))
	user := lead.follower()
	lead.publish()
	user.Ctl("remote", "trust", lead.push, lead.Path("lead.pub"))
	user.Shell("ln -s " + lead.push + " link")

	_, port, _ := strings.Cut(lead.link.Address(), ":")
	for _, spelling := range []string{
		lead.pull, lead.pull + "/", "HTTP" + lead.pull[4:], lead.pull + "/./", lead.pull + "/x/%2e%2e", "http://127.0.0.1:0" + port,
		"http://localhost:" + port, "http://[::ffff:127.0.0.1]:" + port, lead.push + "/.", "file://" + lead.push, "./link",
	} {
		user.Try("pull", tag, "--remote", spelling).Expect(3, "not signed")
	}

	// Withdrawing the last key does not open the door.
	user.Ctl("remote", "untrust", "team", lead.Path("lead.pub"))
	user.Try("resolve", tag).Expect(3, "not signed")
	user.Ctl("remote", "untrust", "team", "--all")
	user.Ctl("pull", tag)
}
