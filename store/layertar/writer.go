package layertar

import (
	"archive/tar"
	"bufio"
	"context"
	"io"
	"time"
)

// entry is all that a layer records about one name.
type entry struct {
	path       string
	kind       byte // a tar type flag
	mode       int64
	size       int64
	link       string
	modified   time.Time
	attributes attributes
}

// timePolicy says how much of the modification times a layer keeps.
type timePolicy int

const (
	zeroTimes timePolicy = iota
	wholeSeconds
	exactTimes
)

func timesFor(keepTimes bool) timePolicy {
	if keepTimes {
		return wholeSeconds
	}
	return zeroTimes
}

func (p timePolicy) apply(modified time.Time) time.Time {
	switch {
	case p == zeroTimes || modified.Unix() <= 0:
		return time.Unix(0, 0)
	case p == wholeSeconds:
		return time.Unix(modified.Unix(), 0)
	}
	return modified
}

// writer is the one place that decides a layer's bytes.
type writer struct {
	ctx    context.Context
	out    *bufio.Writer
	tar    *tar.Writer
	times  timePolicy
	buf    []byte
	report Report
	// outline is CaptureOptions.Outline. It is unset below a folder, or for a file, that its owner may not read.
	outline bool

	bytecode bytecodeWatch
}

func newWriter(ctx context.Context, w io.Writer, times timePolicy) *writer {
	out := bufio.NewWriterSize(w, 2*bufferSize)
	return &writer{ctx: ctx, out: out, tar: tar.NewWriter(out), times: times, buf: make([]byte, bufferSize/2)}
}

func (w *writer) write(e entry, content io.Reader) error {
	if err := w.report.countEntry(); err != nil {
		return err
	}
	// GNU headers hold any name as it is. Only attributes and fractions of a second need PAX.
	h := tar.Header{
		Name:     e.path,
		Typeflag: e.kind,
		Mode:     e.mode & modeBits,
		Size:     e.size,
		Linkname: e.link,
		Format:   tar.FormatGNU,
	}
	h.ModTime = w.times.apply(e.modified)
	if h.ModTime.Nanosecond() != 0 {
		h.Format = tar.FormatPAX
	}
	switch e.kind {
	case tar.TypeDir:
		h.Name += "/"
	case tar.TypeSymlink:
		h.Mode = 0o777
	}
	if kept := e.attributes.kept(&w.report); len(kept) > 0 && (e.kind == tar.TypeReg || e.kind == tar.TypeDir) {
		h.Format, h.PAXRecords = tar.FormatPAX, map[string]string{}
		for name, value := range kept {
			h.PAXRecords[paxAttribute+name] = value
		}
	}
	if w.outline && e.size > 0 {
		return w.writeOutline(&h)
	}
	if err := w.tar.WriteHeader(&h); err != nil {
		return err
	}
	for left := e.size; left > 0 && w.ctx.Err() == nil; {
		n, err := io.ReadFull(content, w.buf[:min(left, int64(len(w.buf)))])
		if err != nil {
			return err
		}
		if left == e.size && w.times == zeroTimes {
			w.bytecode.see(e, w.buf[:n])
		}
		if _, err := w.tar.Write(w.buf[:n]); err != nil {
			return err
		}
		left -= int64(n)
	}
	return w.ctx.Err()
}

func (w *writer) whiteout(prefix, victim string) error {
	return w.write(entry{path: prefix + whiteoutPrefix + victim, kind: tar.TypeReg}, nil)
}

func (w *writer) opaque(prefix string) error {
	return w.write(entry{path: prefix + opaqueMarker, kind: tar.TypeReg}, nil)
}

func (w *writer) close() (Report, error) {
	if err := w.tar.Close(); err != nil {
		return Report{}, err
	}
	w.report.Warning = w.bytecode.warning()
	return w.report, w.out.Flush()
}
