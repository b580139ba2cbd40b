package distributions_test

import (
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/distros"
	"karapace.org/karapace/internal/dev/rig"
)

// memory is how a person has a manager remember things, and asks for them again.
type memory struct {
	// hold takes the package $1, and holds prints at least the names of those that are held.
	hold, holds string
	// demote marks spare as a dependency.
	demote string
	// trust takes the key in /root/key.asc, and trusted fails unless the vendor's is.
	trust, trusted string
}

const rpmTrusted = `rpm -q gpg-pubkey --qf '%{SUMMARY}\n' | grep -q vendor@`

var memories = map[string]memory{
	"apt": {`apt-mark hold $1`, `apt-mark showhold`, `apt-mark auto spare`, `:`, `:`},
	"dnf5": {
		`dnf5 versionlock add $1`, `dnf5 versionlock list`, `dnf5 -y mark dependency spare`,
		`rpm --import /root/key.asc`, rpmTrusted,
	},
	"zypper": {
		`zypper -n addlock $1`, `zypper -n locks`, `echo spare >> /var/lib/zypp/AutoInstalled`,
		`rpm --import /root/key.asc`, rpmTrusted,
	},
	"pacman": {
		`sed -i "/^.options/a IgnorePkg = $1" /etc/pacman.conf`, `pacman-conf IgnorePkg`, `pacman -D --asdeps spare`,
		`pacman-key --init; pacman-key --add /root/key.asc; pacman-key --lsign-key stranger@example.org`,
		`pacman-key --list-keys stranger@example.org | grep -q full`,
	},
}

func TestWhatAManagerRemembersFollowsAnUpdate(t *testing.T) {
	rig.RequireAllPackageTests(t)

	for _, manager := range set.Managers {
		if remembers, known := memories[manager.Name]; known {
			t.Run(manager.Name, func(t *testing.T) { checkMemory(newLab(t, manager), remembers) })
		}
	}
}

func checkMemory(l lab, m memory) {
	key := "vendor"
	if l.Name == "pacman" {
		key = "stranger" // Its base has the vendor's, and the lead is about to get a keyring of their own.
	}
	l.try(l.mate, "run", "base", "--bind", set.Folder("")+":/site:ro", "--", "cp", "/site/"+key+".asc",
		"/root/key.asc").Expect(0)
	l.sh(l.mate, "base", strings.Join([]string{
		m.trust, l.install("withdrawn", "compiler"), m.demote,
		"hold() { " + m.hold + "; }; hold patched; hold compiler",
	}, "\n"))

	l.site.Show(distros.SecondDay)
	if l.Name == "pacman" {
		l.sh(l.lead, "base", "pacman-key --init")
	}
	l.publish(l.Upgrade + " patched")

	// Only apt can do without a repository that has the held version.
	wantStranded, wantPatched := "withdrawn patched", "patched 1:2.0-1"
	if l.Name == "apt" {
		wantStranded, wantPatched = "withdrawn", "patched 1:1.0-1"
	}
	l.try(l.mate, "update", "base").Expect(1, "your package withdrawn 1.0-1 would be dropped")

	update := decode[dbusapi.UpdateResult](l,
		l.try(l.mate, "update", "base", "--allow-stranding", "--json")).Environments[0]
	var stranded []string
	for _, item := range update.Stranded {
		stranded = append(stranded, item.Subject)
	}
	rig.Equal(l.t, strings.Join(stranded, " "), wantStranded)
	if len(update.Conflicts) > 0 ||
		len(update.NotCarried) > 0 && !strings.Contains(strings.Join(update.NotCarried, ""), "history") {
		l.t.Errorf("%+v", update)
	}

	now := parseState(l.sh(l.mate, "base", l.question()))
	if !strings.Contains(strings.Join(now.packages, "\n"), wantPatched) || slices.Contains(now.requested, "spare") {
		l.t.Errorf("the manager has %q", now)
	}
	l.sh(l.mate, "base", m.trusted+"; "+m.holds+" | grep -q patched; "+m.holds+" | grep -q compiler")
}
