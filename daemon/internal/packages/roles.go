package packages

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// Role is what a path is to a package manager.
type Role int

// The roles.
const (
	// Ordinary is none of the manager's own business, though a package may own it.
	Ordinary Role = iota
	// Database records what is installed. It is right only for the tree in which it was written.
	Database
	// Cache is a list, an archive, a log, a lock or a backup, and can go.
	Cache
	// Generated is made from other files, by System.Relink.
	Generated
	// Sources are the repositories, their keys and the manager's settings.
	Sources
)

// paths are patterns of path.Match, for Covers.
type paths []string

// Covers reports whether a path, or a folder above it, matches one of the patterns.
func Covers(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		top := name
		for extra := strings.Count(name, "/") - strings.Count(pattern, "/"); extra > 0; extra-- {
			top = path.Dir(top)
		}
		matched, _ := path.Match(pattern, top) // The patterns are constants.
		return matched
	})
}

// layout is where one manager keeps its things.
type layout struct {
	caches, database, sources paths
}

var (
	// commonCaches are written by the scripts of packages in any distribution.
	commonCaches = paths{"/var/cache/ldconfig/*", "/var/cache/man/*", "/var/cache/fontconfig/*", "/etc/.pwd.lock"}
	// trustedCertificates may be needed to reach a repository.
	trustedCertificates = paths{
		"/usr/local/share/ca-certificates", "/etc/pki/ca-trust/source", "/etc/pki/trust", "/etc/ca-certificates/trust-source",
	}
)

// Role implements Manager.
func (l layout) Role(name string) Role {
	switch {
	case Covers(l.caches, name) || Covers(commonCaches, name):
		return Cache
	case Covers(l.database, name):
		return Database
	case Covers(l.sources, name) || Covers(trustedCertificates, name):
		return Sources
	case name == "/etc/ld.so.cache":
		return Generated
	}
	return Ordinary
}

// DropCaches takes the manager's caches out of the system's upper folder.
func DropCaches(m Manager, sys System) error {
	upper := sys.Upper()
	return filepath.WalkDir(upper, func(host string, entry fs.DirEntry, err error) error {
		if errors.Is(err, fs.ErrPermission) {
			return fs.SkipDir // No manager shuts itself out of its cache.
		}
		if err != nil || m.Role(path.Join("/", strings.TrimPrefix(host, upper))) != Cache {
			return err
		}

		if err := removeAll(host); err != nil || !entry.IsDir() {
			return err
		}
		return fs.SkipDir
	})
}

// removeAll removes a tree whatever its modes.
func removeAll(root string) error {
	if os.RemoveAll(root) == nil {
		return nil
	}

	_ = filepath.WalkDir(root, func(host string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(host, 0o700) // RemoveAll reports what stays in the way.
		}
		return nil
	})
	return os.RemoveAll(root)
}
