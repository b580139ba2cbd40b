// Package tgz reads a gzipped tar from a stranger in one pass. It writes nothing,
// bounds the work, and tells a damaged archive from a failing source.
package tgz

import (
	"archive/tar"
	"bufio"
	"errors"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/tally"
)

// An archive may expand to allowance plus ratio times its size.
const (
	allowance  = 256 << 20
	ratio      = 100
	maxMembers = 200_000
)

// Starts reports whether a stream begins as gzip does.
func Starts(r *bufio.Reader) bool {
	start, _ := r.Peek(2) // A read error comes again with the first Read.
	return string(start) == "\x1f\x8b"
}

// Visit gets a member that is not a directory, under its cleaned name.
type Visit func(name string, regular bool, content io.Reader) error

// Walk reads r to its end. Damage gives store.ErrInvalid; an error of r or of
// visit comes back as it is.
func Walk(r io.Reader, visit Visit) error {
	var source tally.Counter
	err := walk(source.Reader(r), &source, visit)
	switch {
	case source.Failure() != nil:
		return source.Failure()
	case err == nil || errors.Is(err, store.ErrInvalid):
		return err
	}
	return store.Errorf(store.ErrInvalid, "the archive is not a whole gzipped tar (%v); pack it again", err)
}

func walk(r io.Reader, source *tally.Counter, visit Visit) error {
	unzipped, err := gzip.NewReader(bufio.NewReaderSize(r, 64<<10))
	if err != nil {
		return err
	}
	stream := &expansion{r: unzipped, source: source}
	archive := tar.NewReader(stream)
	// Sparse members expand without passing through the stream.
	members := &expansion{r: archive, source: source}
	for range maxMembers + 1 {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			_, err = io.Copy(io.Discard, stream) // The checksum comes last.
			return err
		}
		if err != nil {
			return err
		}
		if path.IsAbs(header.Name) || slices.Contains(strings.Split(header.Name, "/"), "..") {
			return store.Errorf(store.ErrInvalid,
				"the archive's member %.200q leads out of it; pack it with relative paths", header.Name)
		}
		if header.Typeflag == tar.TypeDir || header.Typeflag == tar.TypeXGlobalHeader {
			continue
		}
		if err := visit(path.Clean(header.Name), header.Typeflag == tar.TypeReg, members); err != nil {
			return err
		}
	}
	return store.Errorf(store.ErrInvalid, "the archive is over the limit of %d members; check that it is the right one",
		maxMembers)
}

// expansion limits how much r may give for what was read from the source.
type expansion struct {
	r      io.Reader
	source *tally.Counter
	size   int64
}

func (e *expansion) Read(p []byte) (int, error) {
	n, err := e.r.Read(p)
	e.size += int64(n)
	if e.size > allowance+ratio*e.source.Bytes {
		return 0, store.Errorf(store.ErrInvalid,
			"the archive expands past the limit of %d MiB plus %d times its size; check that it is the right one",
			allowance>>20, ratio)
	}
	return n, err
}

// ReadMember returns a member of at most limit bytes.
func ReadMember(name string, content io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(content, limit+1))
	if int64(len(data)) > limit {
		return nil, store.Errorf(store.ErrInvalid,
			"%.200q is over the limit of %d MiB; check that it is the right file", name, limit>>20)
	}
	return data, err
}
