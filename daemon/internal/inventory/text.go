package inventory

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/internal/packagedb"
)

// Where the managers keep their records of text.
const (
	DpkgStatus     = "/var/lib/dpkg/status"
	PacmanDatabase = "/var/lib/pacman/local"
	// distrolessStatus has a file for each package, in an image without dpkg.
	distrolessStatus = "/var/lib/dpkg/status.d"
)

var apkDatabases = []string{"/lib/apk/db/installed", "/usr/lib/apk/db/installed"}

// maxSmallRecord bounds a file that describes one package, or the distribution.
const maxSmallRecord = 1 << 20

func readDpkg(ctx context.Context, tree Tree) ([]Package, error) {
	if !tree.Exists(DpkgStatus) {
		return readFolder(ctx, tree, distrolessStatus, "", func(text string) (packagedb.Entry, bool) {
			for stanza := range packagedb.Stanzas(text) {
				return stanza.DebianEntry(), true
			}
			return packagedb.Entry{}, false
		})
	}

	list, err := readList(tree, DpkgStatus, packagedb.DpkgStatus)
	if err != nil {
		return nil, err
	}
	marks, err := ReadText(tree, "/var/lib/apt/extended_states")
	if err != nil {
		return nil, err
	}

	// apt files a package for all architectures under the machine's own.
	automatic := map[nameArch]bool{}
	for s := range packagedb.Stanzas(marks) {
		if s["Auto-Installed"] == "1" {
			automatic[nameArch{s["Package"], s["Architecture"]}], automatic[nameArch{s["Package"], "all"}] = true, true
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	for i, p := range list {
		list[i].Requested = !automatic[nameArch{p.Name, p.Arch}]
	}
	return list, nil
}

type nameArch struct{ name, arch string }

func readPacman(ctx context.Context, tree Tree) ([]Package, error) {
	return readFolder(ctx, tree, PacmanDatabase, "/desc", func(text string) (packagedb.Entry, bool) {
		sections := packagedb.ParseSections(text)
		return sections.Entry(), sections["REASON"] != "1"
	})
}

func readApk(_ context.Context, tree Tree) ([]Package, error) {
	database := apkDatabases[max(0, slices.IndexFunc(apkDatabases, tree.Exists))]
	list, err := readList(tree, database, packagedb.ApkInstalled)
	if err != nil {
		return nil, err
	}
	world, err := readUpTo(tree, "/etc/apk/world", maxSmallRecord)
	if err != nil {
		return nil, err
	}

	// A request may have a version or a repository's tag after the name.
	requested := map[string]bool{}
	for request := range strings.FieldsSeq(world) {
		requested[request[:strings.IndexAny(request+"=", "=<>~@")]] = true
	}
	for i, p := range list {
		list[i].Requested = requested[p.Name]
	}
	return list, nil
}

// readList reads a file that lists all packages.
func readList(tree Tree, name string, parse func(string) ([]packagedb.Entry, error)) (list []Package, err error) {
	text, err := ReadText(tree, name)
	if err != nil {
		return nil, err
	}

	entries, err := parse(text)
	for i := 0; i < len(entries) && err == nil; i++ {
		list, err = add(list, entries[i])
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return list, nil
}

// readFolder reads a folder with an entry for each package, whose record is at that entry's path and suffix.
func readFolder(ctx context.Context, tree Tree, dir, suffix string,
	parse func(text string) (entry packagedb.Entry, requested bool),
) (list []Package, err error) {
	names, err := tree.Names(dir)
	if err == nil && len(names) > MaxNames {
		err = ErrCrowded
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}

	unread := packagedb.MaxRecordSize
	for _, name := range names {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		text, err := readUpTo(tree, dir+"/"+name+suffix, maxSmallRecord)
		if err != nil {
			return nil, err
		}
		if unread -= len(text); unread < 0 {
			return nil, fmt.Errorf("the records in %s are over the limit of %d MiB", dir, packagedb.MaxRecordSize>>20)
		}

		if entry, requested := parse(text); entry.Name != "" {
			if list, err = add(list, entry); err != nil {
				return nil, fmt.Errorf("%s: %w", dir, err)
			}
			list[len(list)-1].Requested = requested
		}
	}
	return list, nil
}
