package packages

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/inventory"
)

func apt() dialect {
	// Container images turn apt's binary cache off, and each command would then parse the lists again.
	cached := []string{"-o", "Dir::Cache::pkgcache=pkgcache.bin", "-o", "Dir::Cache::srcpkgcache="}
	aptGet := func(words ...string) []string {
		return slices.Concat([]string{
			"apt-get", "-y", "-q", "-o", "APT::Sandbox::User=root", "-o", "Dpkg::Use-Pty=0", "-o", "Acquire::Languages=none",
			"-o", "APT::Install-Recommends=false", "-o", "APT::Install-Suggests=false",
			"-o", "Dpkg::Options::=--force-confold", "-o", "Dpkg::Options::=--force-unsafe-io",
		}, cached, words)
	}
	// Without repositories apt must use the files, and has no lists to read.
	alone := []string{"-o", "Dir::Etc::SourceList=/dev/null", "-o", "Dir::Etc::SourceParts=/dev/null"}

	return dialect{
		name: inventory.Apt, layout: aptLayout, compareVersions: compareDebian,
		env: []string{"DEBIAN_FRONTEND=noninteractive", "DEBCONF_NONINTERACTIVE_SEEN=true", "UCF_FORCE_CONFFOLD=1"},

		// By itself, apt only warns when a repository cannot be reached.
		refresh:        aptGet("-o", "APT::Update::Error-Mode=any", "update"),
		install:        aptGet("install"),
		upgrade:        aptGet("install", "--only-upgrade"),
		remove:         aptGet("remove", "--allow-remove-essential"),
		markRequested:  slices.Concat([]string{"apt-mark", "-qq"}, alone, []string{"manual"}),
		markDependency: slices.Concat([]string{"apt-mark", "-qq"}, alone, []string{"auto"}),

		download: aptGet("-o", "Dir::Cache::archives="+archivesDir, "-o", "Acquire::ForceHash=SHA256",
			"install", "--allow-downgrades", "--print-uris"),
		downloadExactly: aptGet("download"),
		fromFiles:       aptGet(slices.Concat(alone, []string{"install", "--allow-downgrades"})...),
		archiveSuffix:   ".deb",

		files: dpkgFiles,
		listOffers: func(names []string) []string {
			return slices.Concat([]string{"apt-cache"}, cached, []string{"madison"}, names)
		},
		parseOffer: parseMadison,
		pin:        func(a Archive) string { return a.Name + ":" + a.Arch + "=" + a.Version },
	}
}

var aptLayout = layout{
	caches: paths{
		"/var/lib/apt/lists/*", "/var/cache/apt/*.bin*", "/var/cache/apt/archives/*", "/var/log/apt/*",
		"/var/log/dpkg.log", "/var/log/alternatives.log", "/var/lib/dpkg/*-old", "/var/lib/dpkg/lock*",
		"/var/lib/dpkg/triggers/Lock", "/var/cache/debconf/*-old", "/var/lib/apt/periodic/*", "/var/lib/ucf/*.[0-9]",
	},
	database: paths{
		"/var/lib/dpkg", "/var/lib/apt", "/var/cache/debconf", "/var/lib/ucf",
		"/var/lib/systemd/deb-systemd-helper-*", "/var/lib/systemd/deb-systemd-user-helper-*",
	},
	sources: paths{"/etc/apt", "/etc/dpkg", "/usr/share/keyrings"},
}

// parseMadison reads "NAME[:ARCH] | VERSION | WHERE Packages".
func parseMadison(line string) (name, version string) {
	fields := strings.Split(line, "|")
	if len(fields) != 3 || !strings.HasSuffix(line, "Packages") {
		return "", ""
	}
	name, _, _ = strings.Cut(strings.TrimSpace(fields[0]), ":")
	return name, strings.TrimSpace(fields[1])
}

// parseURIs reads the lines "'URI' NAME_VERSION_ARCH.deb SIZE SHA256:DIGITS" among apt's output.
func parseURIs(output string) ([]Archive, error) {
	var archives []Archive
	for line := range strings.Lines(output) {
		_, rest, found := strings.Cut(line, "' ")
		if !found || !strings.HasPrefix(line, "'") {
			continue
		}

		fields := strings.Fields(rest)
		if len(fields) < 3 {
			return nil, fmt.Errorf("a repository gives no SHA-256 for %.80q, so it cannot be pinned", rest)
		}
		parts := strings.Split(strings.TrimSuffix(fields[0], ".deb"), "_")
		if len(parts) != 3 {
			return nil, fmt.Errorf("apt names a file %.80q, which is not NAME_VERSION_ARCH.deb", fields[0])
		}
		version, err := url.PathUnescape(parts[1])
		if err != nil {
			return nil, fmt.Errorf("apt names a file %.80q: %w", fields[0], err)
		}
		sum, err := ParseChecksum(strings.TrimPrefix(fields[2], "SHA256:"))
		if err != nil {
			return nil, fmt.Errorf("%s cannot be pinned: %w", parts[0], err)
		}

		archives = append(archives, Archive{Name: parts[0], Version: version, Arch: parts[2], Checksum: sum})
	}
	return archives, nil
}
