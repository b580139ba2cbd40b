// Package installed finds out which packages an environment has, from the records
// that dpkg, pacman and apk keep in its layers. It unpacks nothing and runs nothing.
package installed

import (
	"archive/tar"
	"cmp"
	"errors"
	"io"
	"maps"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/internal/packagedb"
)

const (
	pacmanLocal = "/var/lib/pacman/local"

	// maxPackages and maxText bound the list, whatever the layers hold. A record over a limit counts as empty.
	maxPackages = packagedb.MaxPackages
	maxText     = 200
	// maxWork bounds the bytes of records that one layer may have. A sparse file costs its sender next to nothing.
	maxWork = 4 * packagedb.MaxRecordSize

	whiteoutPrefix = ".wh."
	opaqueMarker   = ".wh..wh..opq"
)

// lists are the records that have all of a tree's packages, each with its parser.
var lists = map[string]func(string) ([]packagedb.Entry, error){
	"/var/lib/dpkg/status":      packagedb.DpkgStatus,
	"/lib/apk/db/installed":     packagedb.ApkInstalled,
	"/usr/lib/apk/db/installed": packagedb.ApkInstalled,
}

// Package is one installed package.
type Package struct {
	Name    string `json:"name"`
	Version string `json:"version"`
}

// Records is the package records of a file system that is built up layer by layer. The zero value is empty.
type Records struct {
	// files has the packages that each record's path lists.
	files map[string][]Package
}

// ApplyLayer lays a tar over the earlier ones. It stops quietly where the content stops being a tar.
func (r *Records) ApplyLayer(layer io.Reader) error {
	added := map[string][]Package{}
	archive := tar.NewReader(layer)

	for work := int64(0); work <= maxWork; {
		header, err := archive.Next()
		if err != nil {
			return r.finishLayer(added, err)
		}

		name := path.Clean("/" + header.Name)
		if folder, base := path.Split(name); strings.HasPrefix(base, whiteoutPrefix) {
			work += r.applyWhiteout(folder, base)
			continue
		}

		if isRecord(name) && len(added) < maxPackages {
			work += min(header.Size, packagedb.MaxRecordSize)
			added[name], err = readRecord(archive, name, header.Size)
			if err != nil {
				return r.finishLayer(added, err)
			}
		}
	}

	clear(r.files) // No list is better than a wrong one.
	return nil
}

// finishLayer adds a layer's records last, since its whiteouts hide only those of lower layers.
func (r *Records) finishLayer(added map[string][]Package, end error) error {
	if r.files == nil {
		r.files = map[string][]Package{}
	}
	for name, packages := range added {
		if _, known := r.files[name]; known || len(r.files) < maxPackages {
			r.files[name] = packages
		}
	}

	for _, benign := range []error{io.EOF, io.ErrUnexpectedEOF, tar.ErrHeader, tar.ErrFieldTooLong} {
		if errors.Is(end, benign) {
			return nil
		}
	}
	return end
}

// applyWhiteout returns how many records it had to look at.
func (r *Records) applyWhiteout(folder, base string) int64 {
	hidden := strings.TrimSuffix(folder, "/")
	if base != opaqueMarker {
		hidden = folder + strings.TrimPrefix(base, whiteoutPrefix)
	}

	for name := range lists {
		if isWithin(name, hidden) {
			delete(r.files, name)
		}
	}
	// Most whiteouts are nowhere near one of pacman's many records.
	if !isWithin(pacmanLocal, hidden) && !isWithin(hidden, pacmanLocal) {
		return 0
	}
	maps.DeleteFunc(r.files, func(name string, _ []Package) bool { return isWithin(name, hidden) })
	return int64(len(r.files))
}

func isWithin(name, folder string) bool { return name == folder || strings.HasPrefix(name, folder+"/") }

func isRecord(name string) bool {
	return lists[name] != nil || path.Base(name) == "desc" && path.Dir(path.Dir(name)) == pacmanLocal
}

func readRecord(content io.Reader, name string, size int64) (packages []Package, err error) {
	if size > packagedb.MaxRecordSize {
		return nil, nil
	}

	text, err := io.ReadAll(content)
	if err != nil {
		return nil, err
	}

	var entries []packagedb.Entry
	if parse := lists[name]; parse != nil {
		entries, _ = parse(string(text))
	} else {
		entries = append(entries, packagedb.ParseSections(string(text)).Entry())
	}

	for _, entry := range entries {
		if entry.Name != "" {
			packages = append(packages, Package{Name: clip(entry.Name), Version: clip(entry.Version)})
		}
	}
	return packages, nil
}

// clip also copies, so that a short name does not keep its whole record in memory.
func clip(text string) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), maxText)], ""))
}

// Packages returns all packages, by name. One that is there for two architectures is listed once.
func (r *Records) Packages() []Package {
	packages := slices.Concat(slices.Collect(maps.Values(r.files))...)

	slices.SortFunc(packages, func(a, b Package) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.Version, b.Version))
	})
	packages = slices.Compact(packages)
	return packages[:min(len(packages), maxPackages)]
}

// Named returns packages of which only the names are known, within the same bounds.
func Named(names []string) (packages []Package) {
	for _, name := range names[:min(len(names), maxPackages)] {
		packages = append(packages, Package{Name: clip(name)})
	}
	return packages
}
