package packages

import (
	"context"
	"slices"
	"strings"
)

// zyppAutoInstalled lists the packages that came as dependencies. zypper has no command that edits it.
const zyppAutoInstalled = "/var/lib/zypp/AutoInstalled"

func zypper() dialect {
	line := func(words ...string) []string {
		// Statuses 100 to 103 only say that an update or a restart is due, and 104 that a search found nothing.
		script := `zypper --non-interactive "$@"; s=$?; case $s in 10[0-3]) exit 0;; esac; exit $s`
		if slices.Contains(words, "search") {
			script = strings.Replace(script, "0-3", "0-4", 1)
		}
		return append([]string{"sh", "-c", script, "zypper"}, words...)
	}
	install := []string{"install", "--no-recommends", "--auto-agree-with-licenses", "--force-resolution"}
	download := line(slices.Concat(
		[]string{"--no-refresh", "--pkg-cache-dir", archivesDir}, install, []string{"--oldpackage", "--download-only"})...)

	// zypper makes a repository of the files, so it is shown a folder without others rather than told to use none.
	// Their signatures were checked when they were pinned, and their checksums since.
	alone := []string{"--reposd-dir", archivesDir, "--no-refresh", "--no-gpg-checks"}

	const unmark = `f=` + zyppAutoInstalled + `; [ -f $f ] || exit 0; kept=; while read -r p; do
		case " $* " in *" $p "*) ;; *) kept="$kept$p\n";; esac; done <$f; printf %b "$kept" >$f`

	return dialect{
		name: "zypper", program: "/usr/bin/zypper", databases: rpmDatabases, layout: zypperLayout,

		refresh:        line("refresh"),
		install:        line(append([]string{"--no-refresh"}, install...)...),
		upgrade:        line("--no-refresh", "update", "--no-recommends", "--auto-agree-with-licenses"),
		remove:         line("--disable-repositories", "remove", "--no-clean-deps"),
		markRequested:  []string{"sh", "-c", unmark, "zypper"},
		markDependency: []string{"sh", "-c", `printf '%s\n' "$@" >>` + zyppAutoInstalled, "zypper"},

		download: download, downloadExactly: download,
		fromFiles:     line(slices.Concat(alone, install, []string{"--oldpackage"})...),
		archiveSuffix: ".rpm",

		installed: zypperInstalled,
		files:     rpmFiles,
		listOffers: func(names []string) []string {
			search := line("--no-refresh", "--disable-system-resolvables", "search", "--details", "--match-exact", "--type", "package")
			return append(search, names...)
		},
		parseOffer: parseZypperRow,
		pin:        func(a Archive) string { return a.Name + "." + a.Arch + "=" + a.Version },
		identify:   rpmIdentify,
	}
}

var zypperLayout = layout{
	caches: append(paths{
		"/var/cache/zypp/*", "/var/log/zypp/*", "/var/log/zypper.log*", "/var/lib/zypp/AnonymousUniqueId", "/run/zypp*.pid",
	}, rpmCaches...),
	database: append(paths{"/var/lib/zypp"}, rpmDatabases...),
	sources:  paths{"/etc/zypp"},
}

func zypperInstalled(ctx context.Context, sys System) ([]Package, error) {
	text, err := sys.ReadFile(zyppAutoInstalled)
	if err != nil {
		return nil, err
	}

	automatic := strings.Split(text, "\n")
	return rpmInstalled(ctx, sys, func(name string) bool { return !slices.Contains(automatic, name) })
}

// parseZypperRow reads "STATUS | NAME | package | VERSION | ARCH | REPOSITORY".
func parseZypperRow(line string) (name, version string) {
	fields := strings.Split(line, "|")
	if len(fields) < 6 || strings.TrimSpace(fields[2]) != "package" {
		return "", ""
	}
	return strings.TrimSpace(fields[1]), strings.TrimSpace(fields[3])
}
