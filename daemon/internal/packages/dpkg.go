package packages

import (
	"cmp"
	"context"
	"iter"
	"strings"

	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/internal/packagedb"
)

func dpkgFiles(ctx context.Context, list *fileList) error {
	status, err := list.text(inventory.DpkgStatus)
	if err != nil {
		return err
	}
	diversions, err := dpkgDiversions(list.tree)
	if err != nil {
		return err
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

	for _, p := range list.installed {
		names, digests, err := dpkgList(list, p)
		if err != nil {
			return err
		}

		for name := range names {
			configDigest, isConfig := conffiles[name]
			file := File{Package: p.Key(), Config: isConfig, digest: cmp.Or(configDigest, digests[name])}
			file.special = file.digest == "" && len(digests) > 0
			if diversion, diverted := diversions[name]; diverted && diversion.by != p.Name {
				name = diversion.to
			}
			if err := list.add(ctx, name, file); err != nil {
				return err
			}
		}
	}

	// dpkg's lists do not mark folders. A link that other paths go through, such as /bin, stands for one.
	for folder := range list.tree.folders {
		delete(list.files, strings.TrimSuffix(folder, "/"))
	}
	return nil
}

// dpkgList returns a package's paths, and the MD5 sums of those that have one.
func dpkgList(list *fileList, p Package) (names iter.Seq[string], digests map[string]string, err error) {
	stem := "/var/lib/dpkg/info/" + p.Name
	if qualified := stem + ":" + p.Arch; list.tree.Exists(qualified + ".list") {
		stem = qualified
	}

	paths, err := list.text(stem + ".list")
	if err != nil {
		return nil, nil, err
	}
	sums, err := list.text(stem + ".md5sums")
	if err != nil {
		return nil, nil, err
	}

	digests = map[string]string{}
	for line := range strings.SplitSeq(sums, "\n") {
		if digest, name, ok := strings.Cut(line, "  "); ok {
			digests["/"+strings.TrimPrefix(name, "./")] = digest
		}
	}
	return strings.FieldsFuncSeq(paths, func(r rune) bool { return r == '\n' }), digests, nil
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
