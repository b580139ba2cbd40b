// Package archive turns folders, tars, container images and saved files into environments, and back.
//
// It reads and writes only descriptors that the caller opened. What it writes comes from
// verified layers, so it holds no uncommitted change and no link into the store.
package archive

import (
	"io"
	"os"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Archiver imports, exports, saves and loads environments.
type Archiver struct {
	Jobs    *jobs.Runner
	Store   *store.Store
	Catalog *catalog.Catalog
	Dialer  *reach.Dialer
	// System is true when the store is shared by the machine's users, whose files are not the daemon's.
	System bool
}

// isDirectory tells a directory from a stream. The system daemon takes only
// streams: it would read or write a directory's content with its own rights.
func (a *Archiver) isDirectory(file *os.File) (bool, error) {
	info, err := file.Stat()
	if err != nil {
		return false, err
	}
	if info.IsDir() && a.System {
		return false, store.Errorf(store.ErrInvalid,
			"the system daemon takes a tar stream, not a directory; karapacectl converts one to the other")
	}
	return info.IsDir(), nil
}

// plainTar gives random access to a tar, which it spools if it is a pipe or compressed.
func plainTar(t *jobs.Task, source *os.File) (archive *io.SectionReader, spool io.Closer, err error) {
	var total int64
	if info, err := source.Stat(); err == nil && info.Mode().IsRegular() {
		offset, _ := source.Seek(0, io.SeekCurrent)
		total = max(info.Size()-offset, 0)
		if archive := io.NewSectionReader(source, offset, total); layertar.IsPlain(archive) {
			return archive, unclosed{}, nil
		}
	}
	plain, err := layertar.Decompress(io.TeeReader(stream.Reader(t.Ctx, source), t.Counter("read", total)))
	if err != nil {
		return nil, nil, err
	}
	return t.Spool(func(w io.Writer) error { return stream.Copy(w, plain) })
}
