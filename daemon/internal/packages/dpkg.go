package packages

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"karapace.org/karapace/internal/packagedb"
)

const dpkgStatus = "/var/lib/dpkg/status"

func dpkgInstalled(_ context.Context, sys System) ([]Package, error) {
	tree := sys.view()
	status, err := tree.text(dpkgStatus)
	if err != nil {
		return nil, err
	}
	marks, err := tree.text("/var/lib/apt/extended_states")
	if err != nil {
		return nil, err
	}
	return parseDpkgStatus(status, marks), nil
}

func parseDpkgStatus(status, marks string) []Package {
	automatic := map[string][]string{}
	for s := range packagedb.Stanzas(marks) {
		if s["Auto-Installed"] == "1" {
			automatic[s["Package"]] = append(automatic[s["Package"]], s["Architecture"])
		}
	}

	var list []Package
	for _, entry := range packagedb.DpkgStatus(status) {
		p := Package{Name: entry.Name, Version: entry.Version, Arch: entry.Arch}

		// apt files a package for all architectures under the machine's own.
		marked := automatic[p.Name]
		isDependency := slices.Contains(marked, p.Arch) || p.Arch == "all" && len(marked) > 0
		p.Requested = !isDependency
		list = append(list, p)
	}
	return finish(list, "dpkg", ":")
}

func dpkgFiles(ctx context.Context, sys System) (Files, error) {
	tree := sys.view()
	status, err := tree.text(dpkgStatus)
	if err != nil {
		return nil, err
	}
	diversions, err := dpkgDiversions(tree)
	if err != nil {
		return nil, err
	}

	conffiles := map[string]string{}
	for s := range packagedb.Stanzas(status) {
		for line := range strings.Lines(s["Conffiles"]) {
			line = strings.TrimSuffix(strings.TrimSuffix(strings.TrimSpace(line), " remove-on-upgrade"), " obsolete")
			if i := strings.LastIndexByte(line, ' '); i > 0 {
				conffiles[line[:i]] = line[i+1:]
			}
		}
	}

	files := Files{}
	for _, p := range parseDpkgStatus(status, "") {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		names, digests, err := dpkgList(tree, p)
		if err != nil {
			return nil, err
		}

		for _, name := range names {
			configDigest, isConfig := conffiles[name]
			file := File{Package: p.Key(), Config: isConfig, digest: cmp.Or(configDigest, digests[name])}
			file.special = file.digest == "" && len(digests) > 0
			if diversion, diverted := diversions[name]; diverted && diversion.by != p.Name {
				name = diversion.to
			}
			files.add(tree, name, file)
		}
	}

	// dpkg's lists do not mark folders. A link that other paths go through, such as /bin, stands for one.
	for folder := range tree.folders {
		delete(files, strings.TrimSuffix(folder, "/"))
	}
	return files, nil
}

// dpkgList returns a package's paths, and the MD5 sums of those that have one.
func dpkgList(tree *view, p Package) (names []string, digests map[string]string, err error) {
	stem := "/var/lib/dpkg/info/" + p.Name
	if qualified := stem + ":" + p.Arch; tree.exists(qualified + ".list") {
		stem = qualified
	}

	list, err := tree.text(stem + ".list")
	if err != nil {
		return nil, nil, err
	}
	sums, err := tree.text(stem + ".md5sums")
	if err != nil {
		return nil, nil, err
	}

	digests = map[string]string{}
	for line := range strings.SplitSeq(sums, "\n") {
		if digest, name, ok := strings.Cut(line, "  "); ok {
			digests["/"+strings.TrimPrefix(name, "./")] = digest
		}
	}
	return strings.FieldsFunc(list, func(r rune) bool { return r == '\n' }), digests, nil
}

// diversion sends a path elsewhere for all packages but one.
type diversion struct{ to, by string }

func dpkgDiversions(tree *view) (map[string]diversion, error) {
	text, err := tree.text("/var/lib/dpkg/diversions")

	diversions := map[string]diversion{}
	for lines := strings.Split(text, "\n"); len(lines) >= 3; lines = lines[3:] {
		diversions[lines[0]] = diversion{to: lines[1], by: lines[2]}
	}
	return diversions, err
}
