package packages

import (
	"regexp"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/inventory"
)

func zypperLine(words ...string) []string {
	// Statuses 100 to 103 only say that an update or a restart is due, and 104 that a search found nothing.
	script := `zypper --non-interactive "$@"; s=$?; case $s in 10[0-3]) exit 0;; esac; exit $s`
	if slices.Contains(words, "search") {
		script = strings.Replace(script, "0-3", "0-4", 1)
	}
	return append([]string{"sh", "-c", script, "zypper"}, words...)
}

func zypper() dialect {
	line := zypperLine
	install := []string{"install", "--no-recommends", "--auto-agree-with-licenses", "--force-resolution"}
	download := line(slices.Concat(
		[]string{"--no-refresh", "--pkg-cache-dir", archivesDir}, install,
		[]string{"--oldpackage", "--download-only"})...)

	// zypper makes a repository of the files, so it is shown a folder without others rather than told to use none.
	// Their signatures were checked when they were pinned, and their checksums since.
	alone := []string{"--reposd-dir", archivesDir, "--no-refresh", "--no-gpg-checks"}

	// zypper has no command that edits its list of dependencies, whose names have no architecture.
	const names = `f=` + inventory.ZyppAutoInstalled + `; for p; do shift; set -- "$@" "${p%.i[56]86}"; done; `
	const mark = names + `printf '%s\n' "$@" >>$f`
	const unmark = names + `[ -f $f ] || exit 0; kept=; while read -r p; do
		case " $* " in *" $p "*) ;; *) kept="$kept$p\n";; esac; done <$f; printf %b "$kept" >$f`

	return dialect{
		name: inventory.Zypper, layout: zypperLayout, compareVersions: compareRPM,

		beforeRefresh:  trustNamedKeys,
		refresh:        line("refresh"),
		install:        line(append([]string{"--no-refresh"}, install...)...),
		upgrade:        line("--no-refresh", "update", "--no-recommends", "--auto-agree-with-licenses"),
		remove:         line("--disable-repositories", "remove", "--no-clean-deps"),
		markRequested:  []string{"sh", "-c", unmark, "zypper"},
		markDependency: []string{"sh", "-c", mark, "zypper"},

		download: download, downloadExactly: download,
		fromFiles:     line(slices.Concat(alone, install, []string{"--oldpackage"})...),
		archiveSuffix: ".rpm",
		unsteady:      []unsteady{{files: inventory.ZyppAutoInstalled, varying: regexp.MustCompile(`(?m)^#.*\n`)}},

		files: rpmFiles,
		listOffers: func(names []string) []string {
			search := line("--no-refresh", "--disable-system-resolvables", "search", "--details", "--match-exact",
				"--type", "package")
			return append(search, names...)
		},
		parseOffer: parseZypperRow,
		pin:        func(a Archive) string { return a.Name + "." + a.Arch + "=" + a.Version },
		identify:   rpmIdentify,
	}
}

var zypperLayout = layout{
	caches: append(paths{
		"/var/cache/zypp/*", "/var/log/zypp/*", "/var/log/zypper.log*", "/var/lib/zypp/AnonymousUniqueId",
		"/run/zypp*.pid",
	}, rpmCaches...),
	database: append(paths{"/var/lib/zypp"}, inventory.RPMFolders...),
	sources:  paths{"/etc/zypp"},
}

// parseZypperRow reads "STATUS | NAME | package | VERSION | ARCH | REPOSITORY".
func parseZypperRow(line string) (name, version string) {
	fields := strings.Split(line, "|")
	if len(fields) < 6 || strings.TrimSpace(fields[2]) != "package" {
		return "", ""
	}
	return strings.TrimSpace(fields[1]), strings.TrimSpace(fields[3])
}
