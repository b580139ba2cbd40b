package booted

import "testing"

// versions is a script that publishes "dev" on the remote usb, pulls it, and publishes a second version.
const versions = makeTree + `lead() { karapacectl --store lead "$@"; }
	karapacectl remote add usb $HOME/usb
	lead import tree dev; lead push dev
	karapacectl pull dev
	echo second >tree/etc/version; lead import tree dev; lead push dev
`

const isUpdated = "karapacectl export dev - | tar -xO etc/version"

func TestDownloadTimers(t *testing.T) {
	t.Parallel()
	m := boot(t)
	m.run(root, "dpkg -i /media/shared/karapace_*.deb")
	m.logIn(writer)
	m.run(writer, versions)

	t.Run("the update timer is off until it is enabled", func(t *testing.T) {
		m := m.in(t)
		m.try(writer, "systemctl --user is-active karapace-update.timer").Expect(3)
		m.run(writer, "systemctl --user enable --now karapace-update.timer; systemctl --user list-timers", "karapace-update.service")
	})
	for _, unit := range []string{"karapace-update", "karapace-pull@dev"} {
		t.Run(unit+" tries again, and doctor warns", func(t *testing.T) {
			m := m.in(t)
			m.run(writer, `mv usb unplugged
				mkdir -p .config/systemd/user/`+unit+`.service.d
				printf '[Unit]\nStartLimitIntervalSec=0\n[Service]\nRestartSec=2\n' >.config/systemd/user/`+unit+`.service.d/quick.conf
				systemctl --user daemon-reload; systemctl --user start --no-block `+unit)
			m.eventually(writer, "{ karapacectl doctor || true; } | grep 'warn.*"+unit+".service has failed, and will try again'")
			m.run(writer, "mv unplugged usb")
			m.eventually(writer, "test $(systemctl --user show -P ActiveState "+unit+") = inactive")
			m.run(writer, "systemctl --user show -P Result "+unit, "success")
		})
	}
	m.run(writer, isUpdated, "second")

	t.Run("a pull that is stopped has not failed", func(t *testing.T) {
		m := m.in(t)
		m.run(writer, `karapacectl rm dev; karapacectl gc
			printf '[Service]\nEnvironment="OPTIONS=--limit-rate 1k"\n' >.config/systemd/user/karapace-pull@dev.service.d/slow.conf
			systemctl --user daemon-reload; systemctl --user start --no-block karapace-pull@dev`)
		m.eventually(writer, "karapacectl jobs | grep 'pull.*running'")
		state := m.run(writer, "systemctl --user stop karapace-pull@dev; systemctl --user show -P ActiveState karapace-pull@dev")
		if state != "inactive" {
			t.Errorf("the unit is %s", state)
		}
	})
	t.Run("the user's own pull holds off suspend, and not the screen's lock", func(t *testing.T) {
		m := m.in(t)
		// polkit grants this to whoever is logged in at the machine, and here nobody is.
		m.run(root, `systemctl start systemd-logind
			echo 'polkit.addRule(function (action) {
				if (action.id == "org.freedesktop.login1.inhibit-block-sleep") return polkit.Result.YES;
			});' >/usr/share/polkit-1/rules.d/10-sleep.rules; systemctl restart polkit`)
		job := m.run(writer, "karapacectl pull dev --detach --limit-rate 1k")
		m.eventually(root, "systemd-inhibit --list | grep 'Karapace.* sleep .*Pulling dev'")
		m.try(root, "systemd-inhibit --list | grep idle").Expect(1)
		m.run(writer, "karapacectl cancel "+job)
		m.eventually(root, "systemd-inhibit --list | grep 'No inhibitors'")
	})
}
