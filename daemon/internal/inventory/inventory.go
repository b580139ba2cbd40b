// Package inventory tells which packages a tree has, from the records of dpkg, rpm, pacman and apk.
//
// A tree may come from anybody, and looking at it must be harmless. So this package
// runs no program, writes nothing, and refuses a record that is over its limit.
package inventory

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/internal/packagedb"
)

// Manager is the kind of a tree's package manager.
type Manager string

// The managers. RPM stands for rpm's database with neither dnf nor zypper, as in a minimal image.
const (
	None   Manager = ""
	Apt    Manager = "apt"
	Dnf    Manager = "dnf"
	Zypper Manager = "zypper"
	Pacman Manager = "pacman"
	Apk    Manager = "apk"
	RPM    Manager = "rpm"
)

// Package is an installed package.
type Package struct {
	Name, Version, Arch string
	// Source and SourceVersion name what it was built from. Both are empty if that is not known.
	Source, SourceVersion string
	// Requested is false for a package that came only because another needs it.
	Requested bool

	// qualifier is the manager's suffix for a package of a foreign architecture.
	qualifier string
}

// Key names the package to its manager: the name, with the architecture if that is not the tree's own.
func (p Package) Key() string { return p.Name + p.qualifier }

// format is how one manager is recognised and read.
type format struct {
	manager             Manager
	programs, databases []string
	read                func(context.Context, Tree) ([]Package, error)
	// native is a package of the tree's own architecture, and separator stands before another in a key.
	native, separator string
}

var formats = []format{
	{Apt, []string{"/usr/bin/apt-get"}, []string{DpkgStatus, distrolessStatus}, readDpkg, "dpkg", ":"},
	{Dnf, []string{"/usr/bin/dnf5", "/usr/bin/dnf"}, RPMFolders, rpmWith(dnfDependencies), "rpm", "."},
	{Zypper, []string{"/usr/bin/zypper"}, RPMFolders, rpmWith(zypperDependencies), "rpm", "."},
	{Pacman, []string{"/usr/bin/pacman"}, []string{PacmanDatabase}, readPacman, "", ""},
	{Apk, []string{"/sbin/apk", "/usr/bin/apk"}, apkDatabases, readApk, "", ""},
	{RPM, nil, RPMFolders, rpmWith(dnfDependencies), "rpm", "."},
}

// Detect returns the manager of a tree. One that has both its program and its database comes first.
func Detect(tree Tree) Manager {
	hasProgram := func(f format) bool { return slices.ContainsFunc(f.programs, tree.Exists) }
	hasDatabase := func(f format) bool { return slices.ContainsFunc(f.databases, tree.Exists) }

	for _, fits := range []func(format) bool{
		func(f format) bool { return hasProgram(f) && hasDatabase(f) },
		hasProgram,
		// rpm's database does not tell which program it is for.
		func(f format) bool { return hasDatabase(f) && f.manager != Dnf && f.manager != Zypper },
	} {
		if i := slices.IndexFunc(formats, fits); i >= 0 {
			return formats[i].manager
		}
	}
	return None
}

// patience is far more than any real database takes.
const patience = time.Minute

// Packages lists what this manager has installed in a tree, sorted by key.
func (m Manager) Packages(ctx context.Context, tree Tree) ([]Package, error) {
	i := slices.IndexFunc(formats, func(f format) bool { return f.manager == m })
	if i < 0 {
		return nil, nil
	}

	// The limits on sizes leave a maze of links, which costs time alone.
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()

	list, err := formats[i].read(ctx, tree)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("its records take longer to read than the limit of %v", patience)
	}
	if err != nil {
		return nil, fmt.Errorf("read the packages of %s: %w", m, err)
	}
	formats[i].qualify(list)
	slices.SortStableFunc(list, func(a, b Package) int { return strings.Compare(a.Key(), b.Key()) })
	return list, nil
}

func (f format) qualify(list []Package) {
	i := slices.IndexFunc(list, func(p Package) bool { return p.Name == f.native })
	if i < 0 || list[i].Arch == "" {
		return
	}

	own := []string{list[i].Arch, "all", "noarch", ""}
	for i, p := range list {
		if !slices.Contains(own, p.Arch) {
			list[i].qualifier = f.separator + p.Arch
		}
	}
}

// maxWord bounds a name or a version, which no file system lets be longer.
const maxWord = 255

// add appends a package within the limits. It copies, so that a list does not keep whole records in memory.
func add(list []Package, e packagedb.Entry) ([]Package, error) {
	if len(list) == packagedb.MaxPackages {
		return nil, packagedb.ErrTooMany
	}

	p := Package{Name: e.Name, Version: e.Version, Arch: e.Arch, Source: e.Source, SourceVersion: e.SourceVersion}
	for _, word := range []*string{&p.Name, &p.Version, &p.Arch, &p.Source, &p.SourceVersion} {
		if len(*word) > maxWord {
			return nil, fmt.Errorf("the name or version %.40q… is over the limit of %d bytes", *word, maxWord)
		}
		*word = strings.Clone(*word)
	}
	return append(list, p), nil
}

// Distribution reads ID and VERSION_ID of os-release(5). A tree need not say what it is, so either may be empty.
func Distribution(tree Tree) (id, release string) {
	text, _ := readUpTo(tree, "/etc/os-release", maxSmallRecord)
	if text == "" {
		text, _ = readUpTo(tree, "/usr/lib/os-release", maxSmallRecord)
	}

	for line := range strings.Lines(text) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		switch value = strings.Trim(value, `"'`); key {
		case "ID":
			id = fmt.Sprintf("%.80s", value)
		case "VERSION_ID":
			release = fmt.Sprintf("%.80s", value)
		}
	}
	return id, release
}
