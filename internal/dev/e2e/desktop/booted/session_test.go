package booted

import (
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

const (
	listByBus  = "busctl --user call org.karapace.Store1 /org/karapace/Store1 org.karapace.Store1 List"
	daemonIdle = "test $(systemctl --user show -P ActiveState karapaced) = inactive"
)

func TestAUserOfThePackageNeverStartsAnything(t *testing.T) {
	t.Parallel()
	m := boot(t)
	m.logIn(writer)
	m.run(root, "dpkg -i /media/shared/karapace_*.deb; dpkg-query -W karapace", "\t"+packageVersion)
	m.run(writer, "karapacectl --version; karapaced --version", "karapacectl version "+programVersion, "karapaced version "+programVersion)

	t.Run("a call activates the daemon, which exits when idle", func(t *testing.T) {
		m := m.in(t)
		for range 2 {
			m.eventually(writer, daemonIdle)
			m.run(writer, listByBus, "aa{sv} 0")
		}
		m.eventually(root, "test $(journalctl -o cat _UID=4001 _SYSTEMD_USER_UNIT=karapaced.service MESSAGE=ready | wc -l) = 2")
	})
	t.Run("no call is lost to an exit", func(t *testing.T) {
		m := m.in(t)
		m.eventually(writer, daemonIdle)
		m.run(writer, `systemctl --user set-environment KARAPACE_IDLE_TIMEOUT=10ms
			for i in {1..20}; do `+listByBus+`; sleep 0.00$((i % 10)); done
			systemctl --user set-environment KARAPACE_IDLE_TIMEOUT=300ms`)
		m.eventually(writer, daemonIdle)
	})
	t.Run("the unit lets it use a disk that is mounted later", func(t *testing.T) {
		m := m.in(t)
		m.run(writer, "systemd-run --user --unit watch karapacectl watch")
		m.eventually(writer, "systemctl --user is-active karapaced")
		m.run(root, "mkdir /media/usb; mount -t tmpfs -o uid=4001 usb /media/usb")
		m.mainJob(writer, "/media/usb/envs")
		m.run(root, "test -s /media/usb/envs/registry.json")
		m.run(writer, "systemctl --user stop watch")
		m.eventually(root, "journalctl -o cat KARAPACE_KIND=push KARAPACE_SUBJECT=dev KARAPACE_UID=4001 PRIORITY=6 | grep 'push succeeded'")
	})
	t.Run("it stays for as long as an environment runs", func(t *testing.T) {
		m := m.in(t)
		m.run(writer, "mkdir -p box/bin; cp "+rig.Require(t, "busybox")+` box/bin/sh; karapacectl import box box; mkfifo gate
			pid() { systemctl --user show -P MainPID karapaced; }
			karapacectl run box -- /bin/sh -c 'echo work >/made; echo up; read line' <gate |
				{ exec 3>gate; read; first=$(pid); sleep 1.5; last=$(pid); echo >&3; test $first != 0 -a $first = $last; }
			karapacectl commit box; karapacectl restore box base; karapacectl rm --force box; karapacectl gc`)
	})
	t.Run("status and watchdog", func(t *testing.T) {
		m := m.in(t)
		m.eventually(writer, daemonIdle)
		m.run(writer, `mkdir -p .config/systemd/user/karapaced.service.d
			printf '[Service]\nWatchdogSec=4\n' >.config/systemd/user/karapaced.service.d/quick.conf
			systemctl --user daemon-reload
			mkfifo slow; sleep 600 >slow 2>&- &
			karapacectl import --detach - stuck <slow >job
			systemctl --user show -P WatchdogTimestampMonotonic karapaced >beat`)
		m.eventually(writer, "systemctl --user show -P StatusText karapaced | grep 'Running: import stuck'")
		m.eventually(writer, "test $(systemctl --user show -P WatchdogTimestampMonotonic karapaced) -gt $(<beat)")
		m.run(writer, "karapacectl cancel $(<job); rm -r .config/systemd/user/karapaced.service.d; systemctl --user daemon-reload", "cancelled")
	})
	t.Run("the timer collects what was dropped over a week ago", func(t *testing.T) {
		m := m.in(t)
		m.run(writer, makeTree+"karapacectl import tree old; karapacectl rm old")
		m.run(writer, "systemctl --user start karapace-gc")
		m.run(writer, "karapacectl gc --dry-run", "1 layer")
		m.eventually(writer, daemonIdle)
		// A stamp that is old makes a persistent timer catch up at once.
		m.run(writer, `find .local/share/karapace -exec touch -h -d '8 days ago' {} +
			mkdir -p .config/systemd/user/karapace-gc.timer.d
			printf '[Timer]\nRandomizedDelaySec=0\nAccuracySec=1ms\n' >.config/systemd/user/karapace-gc.timer.d/now.conf
			systemctl --user is-active karapace-gc.timer
			systemctl --user stop karapace-gc.timer; systemctl --user daemon-reload
			touch -d '2 days ago' .local/share/systemd/timers/stamp-karapace-gc.timer
			systemctl --user start karapace-gc.timer`)
		m.eventually(writer, "karapacectl gc --dry-run | grep '0 layers'")
		m.run(writer, "karapacectl doctor", "karapace-gc.timer is running", "the bus starts karapaced", "/media/usb/envs answers")
	})
	t.Run("the pull timer's service follows a reference", func(t *testing.T) {
		m.in(t).run(writer, `karapacectl push dev --tag my-env@v1; karapacectl rm dev
			systemctl --user enable --now karapace-pull@my-env@v1.timer
			systemctl --user start karapace-pull@my-env@v1.service
			karapacectl list`, "my-env ")
	})
	t.Run("a GC that fails is seen", func(t *testing.T) {
		m := m.in(t)
		m.try(writer, "truncate -s 0 .local/share/karapace/store/metadata/*; systemctl --user start karapace-gc").Expect(1)
		m.try(writer, "karapacectl doctor").Expect(1, "the timer's last GC failed", "journalctl --user -u karapace-gc", "verify --repair")
	})
	t.Run("removal keeps the store", func(t *testing.T) {
		m := m.in(t)
		m.run(root, "dpkg --purge karapace; test -z \"$(find /usr/{bin,lib/systemd,share/{dbus-1,polkit-1,man}} -iname '*karapace*')\"")
		m.try(writer, listByBus).Expect(1)
		m.run(writer, "test -e .local/share/karapace/store/version")
	})
}

func TestInstallUserNeedsNoRootAndIsUndone(t *testing.T) {
	t.Parallel()
	m := boot(t)
	m.logIn(writer)
	m.run(writer, "make -C /media/shared/tree install-user GO=absent PREFIX=\"$HOME/my & tools\"; mkdir -p .local/bin; ln -s ~/my*/bin/karapacectl .local/bin", "not on your PATH")
	m.run(writer, listByBus, "aa{sv} 0")
	m.mainJob(writer, "/home/writer/remote")
	m.run(writer, "karapacectl doctor", "karapace-gc.timer is running", "the bus starts karapaced")
	m.run(writer, `make -C /media/shared/tree uninstall-user PREFIX="$HOME/my & tools"; rm .local/bin/karapacectl
		test -z "$(find my* .local -name karapace -prune -o ! -type d ! -name 'stamp-*' -print)"`)
	m.try(writer, listByBus).Expect(1)

	t.Run("the .rpm installs and erases", func(t *testing.T) {
		m := m.in(t)
		rig.Require(t, "rpmbuild")
		m.run(root, `COMPRESSION=1 /media/shared/tree/packaging/package.sh dist rpm
			rpm -i --nodeps dist/*.rpm; rpm -q karapace karapace-hub; rpm -q --recommends karapace; karapace-hub --version; karapacectl --system list --json`,
			"karapace-hub-"+packageVersion+"-1", "shadow-utils", "karapace-hub version", "[]")
		m.run(root, "rpm -e karapace karapace-hub; test ! -e /usr/bin/karapaced; ! pgrep -x karapaced")
	})
	t.Run("nor does make install leave anything", func(t *testing.T) {
		m := m.in(t)
		m.run(root, "make -C /media/shared/tree install GO=absent")
		m.run(reader, "karapacectl --system list --json; karapacectl --system doctor", "[]", "the bus starts karapaced")
		m.try(reader, "karapacectl --system gc").Expect(1, "org.karapace.store1.gc needs an administrator")
		m.run(root, `make -C /media/shared/tree uninstall
			test -z "$(find /usr/local/{bin,lib/{systemd,*.d},share} /usr/share/{dbus-1,polkit-1} -iname '*karapace*')"`)
	})
}
