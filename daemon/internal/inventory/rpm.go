package inventory

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"strings"

	"karapace.org/karapace/daemon/internal/inventory/rpmdb"
	"karapace.org/karapace/daemon/internal/inventory/sqlitefile"
	"karapace.org/karapace/internal/packagedb"
)

// RPMFolders are where distributions keep rpm's database.
var RPMFolders = []string{"/usr/lib/sysimage/rpm", "/var/lib/rpm", "/usr/share/rpm"}

// ZyppAutoInstalled lists the names of the packages that zypper installed as dependencies.
const ZyppAutoInstalled = "/var/lib/zypp/AutoInstalled"

// maxDatabaseSize bounds a binary database. rpm's has about 40 kB for each package.
const maxDatabaseSize = 1 << 30

// RPMHeaders calls visit for each package in rpm's database. A tree without one has none.
func RPMHeaders(ctx context.Context, tree Tree, visit rpmdb.Visitor) error {
	count := 0
	each := func(header rpmdb.Header) error {
		if count++; count > packagedb.MaxPackages {
			return packagedb.ErrTooMany
		}
		if name := header.Name(); ctx.Err() != nil || name == "" || name == "gpg-pubkey" {
			return ctx.Err()
		}
		return visit(header)
	}

	for _, dir := range RPMFolders {
		switch {
		case tree.Exists(dir + "/rpmdb.sqlite"):
			return withSQLite(tree, dir+"/rpmdb.sqlite", func(db *sqlitefile.File) error {
				return rpmdb.ReadSQLite(db, each)
			})
		case tree.Exists(dir + "/Packages.db"):
			return withFile(tree, dir+"/Packages.db", func(f *io.SectionReader) error { return rpmdb.ReadNDB(f, each) })
		case tree.Exists(dir + "/Packages"):
			return withFile(tree, dir+"/Packages", func(f *io.SectionReader) error {
				return rpmdb.ReadBerkeley(f, each)
			})
		}
	}
	return nil
}

// withFile reads a binary database. An empty file is one that nothing has been put in.
func withFile(tree Tree, name string, read func(*io.SectionReader) error) error {
	file, err := openUpTo(tree, name, maxDatabaseSize)
	if err != nil {
		return err
	}
	defer file.Close()

	if file.Size() == 0 {
		return nil
	}
	if err := read(file.SectionReader); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func withSQLite(tree Tree, name string, read func(*sqlitefile.File) error) error {
	log, err := openUpTo(tree, name+"-wal", maxDatabaseSize)
	if err == nil {
		defer log.Close()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}

	return withFile(tree, name, func(main *io.SectionReader) error {
		db, err := sqlitefile.Open(main, log.SectionReader)
		if err != nil {
			return err
		}
		return read(db)
	})
}

// dependencyFinder marks those of a list of packages that were not asked for. rpm leaves that to the manager above it.
type dependencyFinder func(ctx context.Context, tree Tree, list []Package) error

func rpmWith(findDependencies dependencyFinder) func(context.Context, Tree) ([]Package, error) {
	return func(ctx context.Context, tree Tree) (list []Package, err error) {
		err = RPMHeaders(ctx, tree, func(header rpmdb.Header) (err error) {
			list, err = add(list, rpmEntry(header))
			return err
		})
		if err != nil {
			return nil, err
		}

		for i := range list {
			list[i].Requested = true
		}
		return list, findDependencies(ctx, tree, list)
	}
}

var sourceRPMName = regexp.MustCompile(`^(.+)-([^-]+-[^-]+)\.(?:no)?src\.rpm$`)

func rpmEntry(header rpmdb.Header) packagedb.Entry {
	entry := packagedb.Entry{Name: header.Name(), Version: header.Version(), Arch: header.Arch()}
	if file := header.SourceRPM(); len(file) <= maxWord {
		if parts := sourceRPMName.FindStringSubmatch(file); parts != nil {
			entry.Source, entry.SourceVersion = parts[1], parts[2]
		}
	}
	return entry
}

func zypperDependencies(_ context.Context, tree Tree, list []Package) error {
	text, err := readUpTo(tree, ZyppAutoInstalled, maxSmallRecord)

	automatic := map[string]bool{}
	for line := range strings.Lines(text) {
		automatic[strings.TrimSpace(line)] = true
	}
	for i, p := range list {
		list[i].Requested = !automatic[p.Name]
	}
	return err
}
