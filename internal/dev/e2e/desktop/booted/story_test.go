package booted

import (
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// release is a script for the lead's project. It makes libshop.deb at a version, which the manifest installs.
const release = `release() {
		mkdir -p package/DEBIAN package/usr/lib
		printf 'Package: libshop\nVersion: %s\nArchitecture: all\nMaintainer: lead\nDescription: a library\n' $1 >package/DEBIAN/control
		echo $1 >package/usr/lib/libshop
		dpkg-deb --root-owner-group --build package libshop.deb
		karapacectl build; karapacectl push dev
	}
	cd dev
`

const steps = `
[[step]]
copy = "libshop.deb"
to = "/opt/libshop.deb"

[[step]]
run = "dpkg -i /opt/libshop.deb"
`

// inside is a script that runs another in the environment, as the user.
func inside(script string) string { return "karapacectl enter dev -- sh -ec '" + script + "'\n" }

const (
	startDatabase = `sudo service postgresql start; until pg_isready -q; do sleep 0.2; done; `
	sql           = `sudo -u postgres psql -Atc `
)

// The packages, the hub's unit, the users' daemons and their timers are all the installed ones.
func TestATeamsSecondWeek(t *testing.T) {
	t.Parallel()
	debian := rig.SharedDebian.Tar(t)
	rig.Require(t, "newuidmap")
	m := boot(t)
	teammates := []user{writer, reader}

	m.run(root, `dpkg -i /media/shared/*.deb; systemctl enable --now karapace-hub; mkdir -m 1777 /media/keys
		hub() { setpriv --reuid karapace-hub --regid karapace-hub --clear-groups karapace-hub "$@" --data /var/lib/karapace-hub; }
		for name in lead writer reader; do
			hub user create $name --role writer >/dev/null
			hub token create $name 2>/dev/null | tail -1 | install -o $name -m 600 /dev/stdin /home/$name/token
		done`)
	for _, who := range []user{lead, writer, reader} {
		m.logIn(who)
		m.run(who, `karapacectl remote add team http://127.0.0.1:8321; karapacectl login team --token-stdin <token
			ssh-keygen -q -t ed25519 -N '' -f key; karapacectl remote sign team key
			echo "`+string(who)+`@example.org $(<key.pub)" >/media/keys/`+string(who))
	}

	t.Log("The lead writes a manifest, builds, signs and pushes.")
	m.run(lead, "mkdir dev\n"+release+"cp "+debian+` debian.tar
		karapacectl new --image debian.tar --package tree; echo '`+steps+`' >>karapace.toml
		release 1.0`, "pushed dev", "signed")

	t.Log("Two teammates trust the keys, pull, enter, install things and run a database.")
	for _, who := range teammates {
		m.run(who, "cat /media/keys/* >signers; karapacectl remote trust team signers; karapacectl pull dev", "lead@example.org")
		m.run(who, inside("id -un; tree --version"), string(who), "will be able to reach")
	}
	m.run(writer, inside(`sudo apt-get update; sudo apt-get install -y jq; echo "# mine" | sudo tee -a /etc/bash.bashrc`))
	m.run(reader, inside("sudo apt-get update; sudo apt-get install -y postgresql; "+startDatabase+sql+`"create table orders as select 42"`))
	m.run(reader, "karapacectl inspect dev", "Running", "postgres")

	t.Log("The lead ships a security update. Both update and keep their work.")
	m.run(lead, release+"release 1.1", "pushed dev")
	m.run(writer, "karapacectl update --check; karapacectl update", "dev has an update", "installed jq")
	m.run(writer, inside("cat /usr/lib/libshop; jq -n 6*7; tail -1 /etc/bash.bashrc; sudo dpkg --audit"), "1.1\n42\n# mine\n")
	m.try(reader, "karapacectl update").Expect(1, "karapacectl update dev --stop")
	m.run(reader, "karapacectl update --stop", "installed postgresql")
	m.run(reader, inside("cat /usr/lib/libshop; "+startDatabase+sql+`"table orders"`)+"karapacectl stop dev", "1.1\n", "\n42\n")

	t.Log("One pushes a change. The other is refused, updates and pushes.")
	m.run(writer, "karapacectl commit dev --as dev; karapacectl push dev")
	m.run(reader, "karapacectl commit dev --as dev")
	m.try(reader, "karapacectl push dev").Expect(1, "karapacectl update dev")
	m.run(reader, "karapacectl jobs --json", "org.karapace.Store1.Error.TagMoved")
	m.run(reader, "karapacectl update; karapacectl push dev")
	m.run(writer, "karapacectl update; karapacectl log dev", "reader@example.org")
	m.run(writer, inside("jq -n 1+1; "+startDatabase+sql+`"table orders"`)+"karapacectl stop dev", "2\n", "\n42\n")

	t.Log("One rolls back, and the timers neither undo that nor lose anything.")
	m.run(writer, "karapacectl rollback dev; systemctl --user start karapace-update")
	m.eventually(writer, "test $(systemctl --user show -P ActiveState karapace-update) = inactive")
	for _, who := range teammates {
		m.run(who, "systemctl --user start karapace-gc; karapacectl verify; karapacectl doctor", "all sound")
	}
	m.run(writer, inside("jq -n 2+2; cat /usr/lib/libshop; ! command -v psql"), "4\n1.1\n")
	m.run(writer, "karapacectl rollback dev 1\n"+inside("cat /usr/lib/libshop; jq -n 3+3"), "1.0\n6\n")
}
