package distributions_test

import (
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/distros"
	"karapace.org/karapace/internal/dev/rig"
)

// certificateLayouts give a tree the links through which its distribution reaches its authorities.
var certificateLayouts = map[distros.Manager]string{
	distros.Dnf4:   "mv certs/ca-certificates.crt extracted; ln -s ../extracted certs/ca-certificates.crt",
	distros.Pacman: "mv certs/ca-certificates.crt extracted; ln -s ../extracted certs/ca-certificates.crt",
	distros.Zypper: "mv certs /var/lib/authorities; ln -s /var/lib/authorities certs",
}

func TestManagersTrustTheHostsAuthority(t *testing.T) {
	for _, manager := range set.Managers {
		// apt's turn is in the tests of sessions.
		if manager == distros.Apt || manager == distros.Pacman && !rig.AllPackageTests() {
			continue
		}

		t.Run(manager.Name, func(t *testing.T) {
			t.Parallel()
			rig.Require(t, "openssl")
			m := rig.NewMachine(t)
			l := lab{t: t, Manager: manager, site: set.Serve(t), lead: m}
			connect, authority := l.site.Secure(t)
			rig.WriteFiles(t, m.Home, map[string]string{"company.crt": authority})
			other := m.Shell("openssl req -x509 -newkey ed25519 -nodes -subj /CN=other -keyout other.key")

			m.Ctl("import", set.Tree(t, manager), "base")
			l.sh(m, "base", connect+"; mkdir -p /etc/ssl/certs; cd /etc/ssl\n"+
				"echo '"+other+"' > certs/ca-certificates.crt\n"+certificateLayouts[manager])
			m.Ctl("commit", "base", "--as", "base")
			project := l.project(m, "shop", []string{"app"})
			if rig.AllPackageTests() {
				l.try(m, "build", project).Expect(1, "certificate")
			}

			m.Env = append(m.Env, "SSL_CERT_FILE="+m.Path("company.crt"))
			l.build(m, project)
			l.try(m, "enter", "shop", "--", "sudo", "sh", "-ec", l.install("spare")).Expect(0)

			const traces = "find /etc/ssl /etc/dnf /var/lib/authorities -name '*.0' -o -name '*karapace*' || true"
			rig.Equal(t, l.sh(m, "shop", traces), "")
			if installed := l.sh(m, "shop", l.List); !strings.Contains(installed, "spare ") {
				t.Fatal(installed)
			}
		})
	}
}
