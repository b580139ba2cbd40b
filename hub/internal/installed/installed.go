// Package installed finds out which packages an environment has, from the records
// that dpkg and pacman keep in its layers. It unpacks nothing and runs nothing.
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
	dpkgStatus  = "/var/lib/dpkg/status"
	pacmanLocal = "/var/lib/pacman/local"

	// maxRecordSize is the limit on one record. A larger one counts as empty.
	maxRecordSize = 16 << 20
	// maxPackages and maxText bound the list, whatever the layers hold.
	maxPackages = 20_000
	maxText     = 200

	whiteoutPrefix = ".wh."
	opaqueMarker   = ".wh..wh..opq"
)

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

	for {
		header, err := archive.Next()
		if err != nil {
			return r.finishLayer(added, err)
		}

		name := path.Clean("/" + header.Name)
		if folder, base := path.Split(name); strings.HasPrefix(base, whiteoutPrefix) {
			r.applyWhiteout(folder, base)
			continue
		}

		if isRecord(name) && len(added) < maxPackages {
			added[name], err = readRecord(archive, name, header.Size)
			if err != nil {
				return r.finishLayer(added, err)
			}
		}
	}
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

func (r *Records) applyWhiteout(folder, base string) {
	hidden := strings.TrimSuffix(folder, "/")
	if base != opaqueMarker {
		hidden = folder + strings.TrimPrefix(base, whiteoutPrefix)
	}

	// Most whiteouts are nowhere near a record.
	if !isWithin(dpkgStatus, hidden) && !isWithin(pacmanLocal, hidden) && !isWithin(hidden, pacmanLocal) {
		return
	}
	maps.DeleteFunc(r.files, func(name string, _ []Package) bool { return isWithin(name, hidden) })
}

func isWithin(name, folder string) bool { return name == folder || strings.HasPrefix(name, folder+"/") }

func isRecord(name string) bool {
	return name == dpkgStatus || path.Base(name) == "desc" && path.Dir(path.Dir(name)) == pacmanLocal
}

func readRecord(content io.Reader, name string, size int64) (packages []Package, err error) {
	if size > maxRecordSize {
		return nil, nil
	}

	text, err := io.ReadAll(content)
	if err != nil {
		return nil, err
	}

	var entries []packagedb.Entry
	if name == dpkgStatus {
		entries = packagedb.DpkgStatus(string(text))
	} else {
		entries = append(entries, packagedb.ParseSections(string(text)).Entry())
	}

	for _, entry := range entries[:min(len(entries), maxPackages)] {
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
