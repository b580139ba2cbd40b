package booted

import (
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// dockerfile is all that the lead's repository holds. It installs the package libshop at a version.
const dockerfile = `FROM localhost/debian
RUN apt-get update && apt-get install -y tree
ENV RELEASE=1.0
RUN mkdir -p /tmp/p/DEBIAN /tmp/p/usr/lib && echo $RELEASE >/tmp/p/usr/lib/libshop && \
	printf "Package: libshop\nVersion: $RELEASE\nArchitecture: all\nMaintainer: lead\nDescription: a library\n" \
	>/tmp/p/DEBIAN/control && dpkg-deb --build /tmp/p && dpkg -i /tmp/p.deb && rm -r /tmp/p*
`

const release = "cd dev; karapacectl build; karapacectl push dev"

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
	for _, program := range []string{"newuidmap", "podman", "runc"} {
		rig.Require(t, program)
	}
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

	t.Log("The lead builds a repository that has only a Dockerfile, signs and pushes.")
	m.run(lead, `mkdir -p dev .config/containers; echo '`+rig.PodmanSettings+`' >.config/containers/containers.conf
		printf '[storage]\ndriver = "overlay"\n' >.config/containers/storage.conf
		podman import -q `+debian+` localhost/debian; echo '`+dockerfile+`' >dev/Dockerfile`)
	m.run(lead, release, "building from Dockerfile", "pushed dev", "signed")

	t.Log("Two teammates trust the keys, pull, enter, and install things.")
	for _, who := range teammates {
		m.run(who, "cat /media/keys/* >signers; karapacectl remote trust team signers; karapacectl pull dev", "lead@example.org")
		m.run(who, inside("id -un; tree --version"), string(who), "will be able to reach")
	}
	m.run(writer, inside(`sudo apt-get update; sudo apt-get install -y jq; echo "# mine" | sudo tee -a /etc/bash.bashrc`))
	m.run(reader, inside("sudo apt-get update; sudo apt-get install -y postgresql"))

	t.Log("One keeps a database in a volume, and leaves its terminal open.")
	m.run(reader, "karapacectl stop dev; karapacectl volume add dev /var/lib/postgresql")
	terminal := rig.StartTerminal(t, m.command(reader, "karapacectl enter dev"))
	terminal.Press(startDatabase+sql+`"create table orders as select 42"`+"\n", "SELECT 1")
	m.run(reader, "karapacectl inspect dev", "Running", "postgres")

	t.Log("The lead ships a security update. Both update and keep their work.")
	m.run(lead, "sed -i s/=1.0/=1.1/ dev/Dockerfile; "+release, "pushed dev")
	m.run(writer, "karapacectl update --check; karapacectl update", "dev has an update", "installed jq")
	m.run(writer, inside("cat /usr/lib/libshop; jq -n 6*7; tail -1 /etc/bash.bashrc; sudo dpkg --audit"), "1.1\n42\n# mine\n")
	m.try(reader, "karapacectl update").Expect(1, "karapacectl update dev --stop")
	m.run(reader, "karapacectl update --when-stopped")
	terminal.Press("echo still $(cat /usr/lib/libshop)\n", "still 1.0")
	terminal.Press(sql+`"insert into orders values (43)"`+"\n", "INSERT 0 1")
	terminal.Press("sudo service postgresql stop; echo stopped $?\n", "stopped 0")
	terminal.Close()
	m.eventually(reader, "karapacectl log dev | grep updated")
	m.run(reader, inside("cat /usr/lib/libshop; "+startDatabase+sql+`"table orders"`), "1.1\n", "\n42\n43\n")
	m.run(reader, "karapacectl stop dev")

	t.Log("One pushes a change. The other is refused, updates and pushes.")
	m.run(writer, "karapacectl commit dev --as dev; karapacectl push dev")
	m.run(reader, "karapacectl commit dev --as dev")
	m.try(reader, "karapacectl push dev").Expect(1, "karapacectl update dev")
	m.run(reader, "karapacectl jobs --json", "org.karapace.Store1.Error.TagMoved")
	m.run(reader, "karapacectl update; karapacectl push dev")
	m.run(writer, "karapacectl update; karapacectl log dev", "reader@example.org")
	m.run(writer, inside("jq -n 1+1; psql --version; sudo test ! -e /var/lib/postgresql/15/main"), "2\npsql")

	t.Log("One rolls back, and the timers neither undo that nor lose anything.")
	m.run(writer, "karapacectl rollback dev; systemctl --user start karapace-update")
	m.eventually(writer, "test $(systemctl --user show -P ActiveState karapace-update) = inactive")
	for _, who := range teammates {
		m.run(who, "systemctl --user start karapace-gc; karapacectl verify; karapacectl doctor", "all sound")
	}
	m.run(writer, inside("jq -n 2+2; cat /usr/lib/libshop; ! command -v psql"), "4\n1.1\n")

	t.Log("The other goes back to before the update, and the volume keeps the newest row.")
	m.run(reader, inside(startDatabase+sql+`"insert into orders values (44)"`)+"karapacectl stop dev")
	m.run(reader, "karapacectl rollback dev 1")
	m.run(reader, inside("cat /usr/lib/libshop; "+startDatabase+sql+`"table orders"`), "1.0\n", "\n42\n43\n44\n")

	t.Log("The lead makes the image for CI, and podman runs it.")
	m.run(lead, `karapacectl export dev oci:ci
		podman run --rm -q oci:ci sh -c 'echo $RELEASE; cat /usr/lib/libshop; tree --version'`, "1.1\n1.1\ntree v")
}
