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
	return d
}

// dnf5 is the dnf of Fedora 41 and later. It has other words for marks, and a download command of its own.
func dnf5() dialect {
	d := dnf("dnf5")
	d.markRequested = dnfAlone("dnf5", "mark", "user")
	d.markDependency = dnfAlone("dnf5", "mark", "dependency")
	d.download = dnfLine("dnf5", "download", "--resolve", "--destdir="+archivesDir)
	d.downloadExactly = dnfLine("dnf5", "download", "--destdir="+archivesDir)
	// That command checks no signature, so the installation must.
	d.fromFiles = dnfAlone("dnf5", "--setopt=localpkg_gpgcheck=True", "install", "--allowerasing")
	return d
}

func dnfLine(program string, words ...string) []string {
	// Fedora's default is to go on without a repository that cannot be reached.
	return append([]string{program, "-y", "--setopt=install_weak_deps=False", "--setopt=*.skip_if_unavailable=False"}, words...)
}

// dnfAlone is a command that uses no repository.
func dnfAlone(program string, words ...string) []string {
	return append([]string{program, "-y", "--disablerepo=*", "--setopt=install_weak_deps=False"}, words...)
}

// dnf has what both generations share.
func dnf(program string) dialect {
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
	}, rpmCaches...),
	database: append(paths{"/var/lib/dnf", "/usr/lib/sysimage/libdnf5"}, inventory.RPMFolders...),
	sources:  paths{"/etc/yum.repos.d", "/etc/dnf", "/etc/pki/rpm-gpg"},
}
