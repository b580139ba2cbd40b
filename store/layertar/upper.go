package layertar

import (
	"archive/tar"
	"context"
	"errors"
	"io"
	"os"
	"path"
	"strings"
)

// Upper is an overlay's upper folder.
type Upper struct {
	Dir *os.File
	// MountPoints were made for the sandbox, and are no change while they stay as they were made.
	MountPoints []MountPoint
}

// Pack writes the changes as a layer.
func (u Upper) Pack(ctx context.Context, w io.Writer, keepTimes bool) (Report, error) {
	opts, unused := Options{KeepTimes: keepTimes, Deletions: true}, u.unusedMountPoints()
	if len(unused) == 0 {
		return Pack(ctx, w, u.Dir, opts)
	}
	reader, pipe := io.Pipe()
	var packed Report
	done := make(chan struct{})
	go func() {
		defer close(done)
		var err error
		packed, err = Pack(ctx, pipe, u.Dir, opts)
		_ = pipe.CloseWithError(err)
	}()
	copied, err := copyWithout(newWriter(ctx, w, keepTimes), reader, unused)
	_ = reader.CloseWithError(err)
	<-done
	packed.Entries = copied.Entries
	return packed, err
}

// copyWithout copies a layer, but for some paths and all that is below them.
func copyWithout(w *writer, layer io.Reader, omit map[string]bool) (Report, error) {
	for archive := tar.NewReader(layer); ; {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			if _, err := io.Copy(io.Discard, layer); err != nil {
				return Report{}, err
			}
			return w.close()
		}
		if err != nil {
			return Report{}, err
		}
		e := entry{path: strings.TrimSuffix(h.Name, "/"), kind: h.Typeflag, mode: h.Mode, size: h.Size, link: h.Linkname, modified: h.ModTime.Unix(), attributes: attributesOf(h)}
		if omit[e.path] || omit[path.Dir(e.path)] {
			continue
		}
		if err := w.write(e, archive); err != nil {
			return Report{}, err
		}
	}
}
