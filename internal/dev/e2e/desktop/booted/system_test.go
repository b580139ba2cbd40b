package booted

import "testing"

// grant lets the user writer do what the pattern matches.
func (m machine) grant(pattern string) {
	m.t.Helper()
	m.run(root, `cat >/etc/polkit-1/rules.d/50-test.rules <<'EOF'
polkit.addRule(function (action, subject) {
    if (subject.user == "writer" && /^org\.karapace\.store1\.(`+pattern+`)$/.test(action.id)) return polkit.Result.YES;
});
EOF
		systemctl reset-failed; systemctl restart polkit`)
}

func TestTheSharedStore(t *testing.T) {
	t.Parallel()
	m := boot(t)
	m.run(root, `dpkg -i /media/shared/*.deb
		printf '#!/bin/sh\nexec karapacectl --system "$@"\n' >/usr/local/bin/shared; chmod 755 /usr/local/bin/shared
		install -d -o karapace /media/nas`)

	t.Run("the daemon is activated as its own user", func(t *testing.T) {
		m := m.in(t)
		m.run(reader, "shared list --json", "[]")
		m.run(root, "stat -c '%U runs it' /proc/$(systemctl show -P MainPID karapaced)", "karapace runs it")
		m.try(writer, "karapaced --system --store own").Expect(1, "as the user karapace")
	})
	t.Run("the units are sound", func(t *testing.T) {
		m := m.in(t)
		if complaints := m.run(root, `cd /lib/systemd/system; systemd-analyze verify --man=no --recursive-errors=no karapace* 2>&1
			cd /usr/lib/systemd/user; mkdir -p $XDG_RUNTIME_DIR; systemd-analyze --user verify --man=no --recursive-errors=no karapace* 2>&1`); complaints != "" {
			t.Error(complaints)
		}
		m.run(root, "systemd-analyze security --threshold=25 karapaced.service karapace-hub.service")
	})
	t.Run("each change needs its own action", func(t *testing.T) {
		m := m.in(t)
		m.run(writer, makeTree)
		for _, step := range []struct{ action, command string }{
			{"import", "import tree dev"}, {"manage-remotes", "remote add nas /media/nas"}, {"push", "push dev"}, {"modify", "rename dev old"},
			{"remove", "rm old"}, {"gc", "gc"}, {"pull", "pull dev"},
		} {
			m.try(writer, "shared "+step.command).Expect(1, "org.karapace.store1."+step.action)
			m.grant(step.action)
			m.try(reader, "mkdir -p tree; shared "+step.command).Expect(1, "org.karapace.store1."+step.action)
			m.run(writer, "shared "+step.command)
		}
		m.try(reader, "shared verify --repair").Expect(1, "org.karapace.store1.pull")
		m.grant("import")
		m.try(writer, "shared import docker://127.0.0.1:8321/app:v1 app").Expect(1, "org.karapace.store1.pull")
		m.grant(`pull|push|import`)
	})
	t.Run("anyone may read", func(t *testing.T) {
		m := m.in(t)
		m.run(reader, "shared list; shared inspect dev; shared df; shared gc --dry-run; shared verify; shared jobs; shared remote tags; shared resolve dev")
		m.run(reader, "shared export dev copy; shared export dev copy.tar.zst; test -O copy/etc/data")
		m.try(reader, "shared run dev -- true").Expect(2, "your own store")
		m.run(root, "diff -r /home/writer/tree /home/reader/copy")
	})
	t.Run("environments and image folders cross between the stores", func(t *testing.T) {
		m := m.in(t)
		m.run(reader, "shared save dev - | karapacectl load -", "loaded dev")
		m.run(writer, `umoci init --layout image; umoci new --image image:v1; umoci insert --rootless --image image:v1 tree /
			shared import oci:image app; shared export app app; diff -r tree app`)
		m.run(root, "shared rm app; shared gc")
	})
	t.Run("the timers' services work", func(t *testing.T) {
		m.in(t).run(root, "shared rm dev; systemctl start karapace-gc karapace-pull@dev; shared inspect dev; shared jobs", "removed 0")
	})
	t.Run("only its owner or an administrator cancels a job", func(t *testing.T) {
		m := m.in(t)
		stuck := "rm -f slow; mkfifo slow; sleep 600 >slow 2>&- & shared import --detach - stuck <slow"
		job := m.run(writer, stuck)
		m.try(reader, "shared cancel "+job).Expect(1, "org.karapace.store1.cancel-any")
		m.run(writer, "shared cancel "+job, "cancelled")
		m.run(root, "shared cancel "+m.run(writer, stuck), "cancelled")
	})
	t.Run("a caller cannot borrow the daemon's rights to files", func(t *testing.T) {
		m := m.in(t)
		for _, remote := range []string{"/var/lib/karapace/x", "file:///var/lib/karapace/x", "/media/nas/../x", "/media/nas/x"} {
			m.try(writer, "shared push dev --remote "+remote).Expect(1, "only directories that its administrator has added")
			m.try(writer, "shared pull dev --remote "+remote).Expect(1, "only directories that its administrator has added")
		}
		call := "gdbus call --system -d org.karapace.Store1 -o /org/karapace/Store1 -m org.karapace.Store1."
		m.try(writer, call+"Import 3 stolen {} 3</var/lib").Expect(1, "takes a tar stream")
		m.try(writer, "mkdir empty; "+call+"Export dev 3 {} 3<empty").Expect(1, "takes a tar stream")
		m.run(root, "install -o karapace -m 644 /dev/null /media/nas/owned")
		m.run(reader, call+"Export dev 3 {} 3</media/nas/owned")
		m.eventually(reader, "shared jobs | tail -1 | grep 'export.*failed'")
		m.run(reader, "test ! -s /media/nas/owned")
	})
	t.Run("the hub's unit serves, and the daemon's login to it is not lent", func(t *testing.T) {
		m := m.in(t)
		m.run(root, `karapace-hub --version; dpkg-query -W karapace-hub
			hub() { setpriv --reuid karapace-hub --regid karapace-hub --clear-groups karapace-hub "$@" --data /var/lib/karapace-hub; }
			systemctl enable --now karapace-hub
			hub user create ci --role writer >/dev/null
			hub token create ci 2>/dev/null | tail -1 >token
			shared remote add hub http://127.0.0.1:8321
			shared login hub --token-stdin <token`, "karapace-hub version "+programVersion)
		m.run(writer, "shared push dev --remote hub")
		for _, question := range []string{"resolve dev --remote hub", "remote tags hub", "search dev", "resolve dev --remote http://127.0.0.1:8321/x"} {
			m.try(reader, "shared "+question).Expect(1, "org.karapace.store1.pull")
		}
		// The same server under another name is another host, and a caller's proxy is not used.
		m.try(writer, "shared pull dev --remote http://localhost:8321").Expect(1, "login")
		m.run(root, `shared remote add named http://hub.test:8321 --token-stdin <token`)
		m.run(writer, "HTTP_PROXY=http://127.0.0.1:9 shared resolve dev --remote named")
		m.run(root, `! { journalctl -o verbose; shared remote list --json; shared jobs --json; } | grep -Ff token`)
	})
	t.Run("without polkit only root changes anything", func(t *testing.T) {
		m := m.in(t)
		m.run(root, "systemctl mask --now polkit; shared gc")
		m.try(writer, "shared pull dev").Expect(1, "polkit could not decide")
	})
}
