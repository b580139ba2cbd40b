// Package lockfile reads and writes karapace.lock, which pins all that a build takes from outside its folder.
//
// The same lock is always written as the same bytes, and holds nothing of the machine that wrote it.
package lockfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/internal/packagedb"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// FileName is the lock's name, beside the manifest.
const FileName = "karapace.lock"

const (
	// MaxSize has room for about 20,000 packages.
	MaxSize = 4 << 20
	// MaxLayers bounds the layers of packages.
	MaxLayers = 16
	// maxKeys is several times the different keys of any lock, and leaves room for later versions.
	maxKeys = 100
	// version follows the original's 2.
	version = 3
)

// Lock is the content of a lock file. The zero value is no lock.
type Lock struct {
	// BaseImage is the manifest's base.image, and BaseDigest what that was then.
	BaseImage  string
	BaseDigest BaseDigest
	// Architecture is in Go's words, such as amd64.
	Architecture string
	Layers       []Layer

	// Hints are the versions in a lock of the original Karapace, which has no checksums and pins nothing.
	Hints []packages.Archive
}

// Layer is a set of packages that are installed together.
type Layer struct {
	// Requested is the part of system.packages that the layer stands for.
	Requested []string
	Archives  []packages.Archive
}

// BaseDigest is "sha256:" and the digits of an image or a tar, or "env:" and the id of an environment.
type BaseDigest string

var digestPattern = regexp.MustCompile(`^(sha256|env):[0-9a-f]{64}$`)

// Archives lists the packages of all layers.
func (l Lock) Archives() []packages.Archive {
	var all []packages.Archive
	for _, layer := range l.Layers {
		all = append(all, layer.Archives...)
	}
	return all
}

// Requested lists the requests of all layers, sorted.
func (l Lock) Requested() []string {
	var all []string
	for _, layer := range l.Layers {
		all = append(all, layer.Requested...)
	}
	slices.Sort(all)
	return all
}

// file is the lock as it is written. The names are the original's where it has one.
type file struct {
	Version      int        `toml:"lock_version"`
	BaseImage    string     `toml:"base_image"`
	BaseDigest   string     `toml:"base_image_digest"`
	Architecture string     `toml:"architecture"`
	Requested    [][]string `toml:"requested_packages"`
	Packages     []entry    `toml:"resolved_packages,omitempty"`
}

type entry struct {
	Name    string `toml:"name"`
	Version string `toml:"version"`
	Arch    string `toml:"arch"`
	SHA256  string `toml:"sha256"`
	// Layer counts from 1 in Requested.
	Layer int `toml:"layer"`
}

const heading = "# Written by `karapacectl build`. Commit it; `karapacectl build --update` refreshes it.\n"

// Encode returns the file's content.
func (l Lock) Encode() ([]byte, error) {
	f := file{Version: version, BaseImage: l.BaseImage, BaseDigest: string(l.BaseDigest), Architecture: l.Architecture}
	for i, layer := range l.Layers {
		f.Requested = append(f.Requested, layer.Requested)
		for _, a := range layer.Archives {
			f.Packages = append(f.Packages, entry{a.Name, a.Version, a.Arch, a.Checksum.String(), i + 1})
		}
	}

	text := bytes.NewBufferString(heading)
	err := toml.NewEncoder(text).Encode(f)
	return text.Bytes(), err
}

// Parse reads a lock of ours or of the original.
func Parse(raw []byte) (Lock, error) {
	if len(raw) > MaxSize {
		return Lock{}, damaged("it is over the limit of %d MiB", MaxSize>>20)
	}
	text, err := textfile.Decode(raw)
	if err == nil {
		err = textfile.CheckTOMLKeys(text, maxKeys)
	}
	if err != nil {
		return Lock{}, damaged("%v", err)
	}

	var f file
	if err := toml.Unmarshal(text, &f); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := syntax.Position()
			return Lock{}, damaged("line %d: %s", line, explain(err))
		}
		return Lock{}, damaged("%v", err)
	}

	switch {
	case f.Version > version:
		return Lock{}, damaged("it has lock_version %d, from a newer Karapace", f.Version)
	case f.Version < 1:
		return Lock{}, damaged("it has no lock_version")
	case f.Version < version:
		return f.original(), nil
	}
	return f.lock()
}

// explain keeps the names of Go's types out of the decoder's error.
func explain(err error) string {
	text := strings.TrimPrefix(err.Error(), "toml: ")
	if strings.HasPrefix(text, "cannot decode") {
		return "the value is of the wrong type"
	}
	return text
}

func damaged(format string, args ...any) error {
	return store.Errorf(store.ErrInvalid, "%s cannot be read: %s; restore it, or write a new one with `karapacectl build --update`",
		FileName, fmt.Sprintf(format, args...))
}

// original keeps only the versions. Its digest of the base is over a listing of another image than ours.
func (f file) original() Lock {
	lock := Lock{BaseImage: f.BaseImage}
	for _, p := range f.Packages {
		if p.Version != "unresolved" && p.Version != "0.0.0-mock" {
			lock.Hints = append(lock.Hints, packages.Archive{Name: p.Name, Version: p.Version})
		}
	}
	return lock
}

func (f file) lock() (Lock, error) {
	if !digestPattern.MatchString(f.BaseDigest) {
		return Lock{}, damaged("%.80q is not a digest of a base", f.BaseDigest)
	}
	if len(f.Requested) > MaxLayers {
		return Lock{}, damaged("it has more layers than the limit of %d", MaxLayers)
	}

	lock := Lock{BaseImage: f.BaseImage, BaseDigest: BaseDigest(f.BaseDigest), Architecture: f.Architecture}
	for _, requested := range f.Requested {
		lock.Layers = append(lock.Layers, Layer{Requested: requested})
	}

	seen := map[[2]string]bool{}
	for _, p := range f.Packages {
		sum, err := packages.ParseChecksum(p.SHA256)
		switch id := [2]string{p.Name, p.Arch}; {
		case err != nil:
			return Lock{}, damaged("%.80s: %v", p.Name, err)
		case packagedb.CheckRequest(p.Name+"="+p.Version) != nil || p.Version == "":
			return Lock{}, damaged("%.80q %.80q is not a package and its version", p.Name, p.Version)
		case p.Layer < 1 || p.Layer > len(lock.Layers):
			return Lock{}, damaged("%s is in layer %d, which requested_packages lacks", p.Name, p.Layer)
		case seen[id]:
			return Lock{}, damaged("it lists %s twice", p.Name)
		default:
			seen[id] = true
		}

		layer := &lock.Layers[p.Layer-1]
		layer.Archives = append(layer.Archives, packages.Archive{Name: p.Name, Version: p.Version, Arch: p.Arch, Checksum: sum})
	}
	return lock, nil
}
