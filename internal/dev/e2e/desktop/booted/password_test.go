package booted

import (
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// typePassword is a script that runs a command on a terminal, and types a password when it is asked for one.
func typePassword(password, command string) string {
	return `rm -f screen
		{
			for _ in {1..600}; do grep -qs -e Password: -e 'status=[0-9]' screen && break; sleep 0.1; done
			# The prompt comes before the agent drops what was typed ahead.
			for _ in {1..60}; do grep -qs 'status=[0-9]' screen && break; echo ` + password + `; sleep 1; done
		} | timeout 90 script -qfc '` + command + `; echo status=$?' screen`
}

func TestPolkitAsksAnAdministratorForThePassword(t *testing.T) {
	t.Parallel()
	rig.Require(t, "pkttyagent")
	rig.Require(t, "script")
	m := boot(t)
	m.run(root, `dpkg -i /media/shared/karapace_*.deb
		usermod -aG sudo writer; echo writer:opensesame | chpasswd`)

	const gc = "karapacectl --system gc"
	// An agent that is there already, as on a desktop. The command has no terminal to start its own on.
	const withAgent = `bash -c "mkfifo ready; pkttyagent --process \$\$ --notify-fd 3 3>ready &
		cat ready; exec ` + gc + ` </dev/null"`
	m.run(writer, typePassword("opensesame", withAgent), "Authentication is required", "removed 0", "status=0")
	m.run(writer, typePassword("opensesame", gc), "Authentication is required", "removed 0", "status=0")
	m.run(writer, typePassword("wrong", gc), "org.karapace.store1.gc", "status=1")
	m.try(writer, gc).Expect(1, "none could be asked for")
}
