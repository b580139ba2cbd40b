package packages

import (
	"strings"

	"karapace.org/karapace/daemon/internal/inventory"
)

func dnf4() dialect {
	d := dnf("dnf")
	d.markRequested = dnfAlone("dnf", "mark", "install")
	d.markDependency = dnfAlone("dnf", "mark", "remove")
	d.download = dnfLine("dnf", "install", "--allowerasing", "--downloadonly", "--downloaddir="+archivesDir)
	d.downloadExactly = d.download
	d.afterInstall = []string{"sh", "-c", `read -r first </usr/bin/dnf; exec ${first#??} -c "$1"`, "dnf", steadyHistory}
	return d
}

// steadyHistory runs in dnf's own Python. The history cannot be dropped, since it has the reasons for packages.
const steadyHistory = `import sqlite3
db = sqlite3.connect("` + inventory.Dnf4History + `", isolation_level=None)
db.executescript("UPDATE trans SET dt_begin = ` + steadyTime + `, dt_end = ` + steadyTime + `, user_id = 0; VACUUM")
db.close()`

// dnf5 is the dnf of Fedora 41 and later. It has other words for marks.
func dnf5() dialect {
	d := dnf("dnf5")
	d.markRequested = dnfAlone("dnf5", "mark", "user")
	d.markDependency = dnfAlone("dnf5", "mark", "dependency")
	// Its download command solves each request alone, and install --downloadonly checks no
	// signature. A trial of the installation does both right, and imports a vendor's key.
	d.download = dnfLine("dnf5", "install", "--allowerasing",
		"--setopt=tsflags=test", "--setopt=keepcache=True", "--setopt=destdir="+archivesDir)
	d.downloadExactly = dnfLine("dnf5", "download", "--destdir="+archivesDir)
	// SQLite salts its log at random. The reasons for packages are elsewhere, so only `dnf history` misses a build.
	d.unsteady = []unsteady{{files: inventory.Dnf5State + "/transaction_history.sqlite*"}}
	return d
}

func dnfLine(program string, words ...string) []string {
	// Fedora's default is to go on without a repository that cannot be reached.
	return append([]string{program, "-y", "--setopt=install_weak_deps=False", "--setopt=*.skip_if_unavailable=False"},
		words...)
}

// dnfAlone is a command that uses no repository.
func dnfAlone(program string, words ...string) []string {
	return append([]string{program, "-y", "--disablerepo=*", "--setopt=install_weak_deps=False"}, words...)
}

// dnf has what both generations share.
func dnf(program string) dialect {
	// The signatures of files were checked when they were pinned, and their checksums since.
	return dialect{
		name: inventory.Dnf, layout: dnfLayout, compareVersions: compareRPM,

		refresh:       dnfLine(program, "--refresh", "makecache"),
		install:       dnfLine(program, "install", "--allowerasing"),
		upgrade:       dnfLine(program, "upgrade"),
		remove:        dnfAlone(program, "--setopt=clean_requirements_on_remove=False", "remove"),
		fromFiles:     dnfAlone(program, "--setopt=localpkg_gpgcheck=False", "install", "--allowerasing"),
		archiveSuffix: ".rpm",

		files: rpmFiles,
		listOffers: func(names []string) []string {
			return append(dnfLine(program, "-q", "repoquery", "--available", "--qf", "%{name} %{evr}\n"), names...)
		},
		parseOffer: func(line string) (name, version string) {
			name, version, _ = strings.Cut(line, " ")
			return name, strings.TrimPrefix(version, "0:")
		},
		pin:      func(a Archive) string { return a.Name + "-" + a.Version + "." + a.Arch },
		identify: rpmIdentify,
	}
}

var dnfLayout = layout{
	caches: append(paths{
		"/var/cache/dnf/*", "/var/cache/libdnf5/*", "/var/log/dnf*.log*", "/var/log/hawkey.log*", "/var/lib/dnf/repos",
		"/var/lib/dnf/*.lock", inventory.Dnf4History + "-shm",
	}, rpmCaches...),
	database: append(paths{"/var/lib/dnf", inventory.Dnf5State}, inventory.RPMFolders...),
	sources:  paths{"/etc/yum.repos.d", "/etc/dnf", "/etc/pki/rpm-gpg"},
}
