package packages

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"karapace.org/karapace/internal/sandbox"
)

// Checksum is the SHA-256 of a package's file.
type Checksum [sha256.Size]byte

func (c Checksum) String() string { return hex.EncodeToString(c[:]) }

// ParseChecksum reads 64 hex digits.
func ParseChecksum(text string) (Checksum, error) {
	decoded, err := hex.DecodeString(text)
	if err != nil || len(decoded) != sha256.Size {
		return Checksum{}, fmt.Errorf("%.80q is not a SHA-256 checksum", text)
	}
	return Checksum(decoded), nil
}

// ChecksumFile returns the checksum of a file of the host.
func ChecksumFile(path string) (Checksum, error) {
	file, err := os.Open(path)
	if err != nil {
		return Checksum{}, err
	}
	defer file.Close()

	sum := sha256.New()
	if _, err := io.Copy(sum, file); err != nil {
		return Checksum{}, err
	}
	return Checksum(sum.Sum(nil)), nil
}

// Archive is the file of one version of a package.
type Archive struct {
	Name, Version, Arch string
	Checksum            Checksum
	// Path is where it lies on the host, if it has been downloaded.
	Path string
}

// archivesDir is where a command sees the folder of archives.
const archivesDir = "/var/cache/karapace-archives"

func withArchives(command Command, dir string, readOnly bool) Command {
	command.Binds = []sandbox.Bind{{Host: dir, Path: archivesDir, ReadOnly: readOnly}}
	command.WorkDir = archivesDir
	return command
}

// newFolder makes a folder beside the upper one.
func (s System) newFolder(prefix string) (string, error) {
	if s.Dir == "" {
		return "", errNoScratch
	}
	if err := os.MkdirAll(s.Dir, 0o700); err != nil {
		return "", err
	}
	return os.MkdirTemp(s.Dir, prefix)
}

// archivesIn returns the path and checksum of each package file below dir.
func (m *manager) archivesIn(dir string) (archives []Archive, err error) {
	suffix := regexp.MustCompile(regexp.QuoteMeta(m.archiveSuffix) + `(\.(zst|xz|gz|bz2))?$`)
	err = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || !suffix.MatchString(path) {
			return err
		}
		sum, err := ChecksumFile(path)
		archives = append(archives, Archive{Checksum: sum, Path: path})
		return err
	})
	return archives, err
}

func (m *manager) InstallArchives(ctx context.Context, sys System, archives []Archive, requests []string) error {
	before, err := m.Installed(ctx, sys)
	if err != nil {
		return err
	}

	dir, err := sys.newFolder("archives-")
	if err != nil {
		return err
	}
	var files []string
	for _, archive := range archives {
		name := "/" + archive.Checksum.String() + m.archiveSuffix
		if err := os.Link(archive.Path, dir+name); err != nil {
			return err
		}
		files = append(files, archivesDir+name)
	}

	command := withArchives(m.command(m.fromFiles, files), dir, true)
	command.NoNetwork = true
	if err := sys.Run(ctx, command); err != nil {
		return err
	}

	after, err := m.Installed(ctx, sys)
	if err != nil {
		return err
	}
	if err := checkInstalled(archives, after); err != nil {
		return err
	}

	requested, dependencies := wrongMarks(before, after, requests)
	if err := m.run(ctx, sys, m.markRequested, requested); err != nil {
		return err
	}
	if err := m.run(ctx, sys, m.markDependency, dependencies); err != nil {
		return err
	}
	if err := m.makeSteady(ctx, sys); err != nil {
		return err
	}
	return DropCaches(m, sys)
}

// checkInstalled catches a manager that passed over a file, and a pin whose name or version is not its file's.
func checkInstalled(archives []Archive, installed []Package) error {
	for _, archive := range archives {
		same := func(p Package) bool {
			return p.Name == archive.Name && p.Version == archive.Version && p.Arch == archive.Arch
		}
		if !slices.ContainsFunc(installed, same) {
			return fmt.Errorf("the file with the checksum %.12s did not install %s %s",
				archive.Checksum, archive.Name, archive.Version)
		}
	}
	return nil
}

// wrongMarks finds the packages to mark as requested and as dependencies: a
// manager takes every file that it is given for a request.
func wrongMarks(before, after []Package, requests []string) (requested, dependencies []string) {
	old, keys := ByKey(before), spellings(after)

	asked, allKnown := map[string]bool{}, true
	for _, request := range requests {
		key, known := keys[request[:strings.IndexAny(request+"=", "=<>/ ")]]
		asked[key], allKnown = true, allKnown && known
	}

	for _, p := range after {
		previous, known := old[p.Key()]
		// Any new package may be what a group or a virtual name stood for, and must be safe from autoremove.
		wanted := asked[p.Key()] || previous.Requested || !known && !allKnown
		switch {
		case wanted && !p.Requested:
			requested = append(requested, p.Key())
		case !wanted && p.Requested:
			dependencies = append(dependencies, p.Key())
		}
	}
	return requested, dependencies
}

// spellings maps the ways in which a request can name a package to its key, such as jq:amd64 or dnf's jq-1.7.
func spellings(installed []Package) map[string]string {
	keys := map[string]string{}
	for _, p := range installed {
		for _, version := range []string{p.Version, p.Version[strings.IndexByte(p.Version, ':')+1:]} {
			withoutRelease := version[:max(0, strings.LastIndexByte(version, '-'))]
			for _, name := range []string{p.Name, p.Name + "-" + version, p.Name + "-" + withoutRelease} {
				keys[name+"."+p.Arch], keys[name+":"+p.Arch] = p.Key(), p.Key()
				if p.Key() == p.Name || keys[name] == "" { // A foreign package will do for a bare name.
					keys[name] = p.Key()
				}
			}
		}
	}
	for _, p := range installed {
		keys[p.Key()] = p.Key() // A package's own name comes before another's with a version.
	}
	return keys
}
