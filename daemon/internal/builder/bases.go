package builder

import (
	"fmt"
	"io"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/internal/printable"
)

// baseFinder finds the base of one build, and stores it as an import would. It implements Bases.
type baseFinder struct {
	*jobs.Task
	request *buildRequest
	cache   buildcache.Cache
	output  io.Writer
	opened  []io.Closer
	notes   []string
}

func (f *baseFinder) close() {
	for _, file := range f.opened {
		_ = file.Close() // They were only read, or are temporary.
	}
}

func (f *baseFinder) Open(base baseimage.Base, pinned lockfile.BaseDigest) (Source, error) {
	switch base.Kind {
	case baseimage.Registry:
		return f.openRegistry(base.Location, pinned)
	case baseimage.Layout:
		return f.openLayout(base.Location)
	case baseimage.TarFile:
		return f.openTarFile(base.Location)
	case baseimage.TarURL:
		return f.openTarURL(base.Location)
	case baseimage.Recipe:
		return f.openBuiltImage()
	default:
		return f.openEnvironment(base.Location, pinned)
	}
}

func sha256Digest(sum []byte) lockfile.BaseDigest {
	return lockfile.BaseDigest(fmt.Sprintf("sha256:%x", sum))
}

// noteLogin names a stored login before it is sent. A manifest may be anybody's, and can name any address.
func (f *baseFinder) noteLogin(login, address string) {
	if login == "" {
		return
	}
	text := printable.String(fmt.Sprintf("%s is fetched with %s", address, login))
	fmt.Fprintf(f.output, "==> %s\n", text)
	f.notes = append(f.notes, text)
}
