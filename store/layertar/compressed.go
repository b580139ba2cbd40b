package layertar

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"karapace.org/karapace/store/tally"
)

// An archive may expand, through compression or sparse files, to
// expansionAllowance plus expansionRatio times its size. Real trees expand
// three to six times.
const (
	expansionAllowance = 1 << 30
	expansionRatio     = 200
	maxZstdWindow      = 128 << 20 // what `zstd --long` uses
)

func tooExpanded(input, output int64) bool { return output > expansionAllowance+expansionRatio*input }

func refusedExpansion() error {
	return refused(
		"the archive expands past the limit of 1 GiB plus %d times its size; "+
			"if that is right, decompress it first, or unpack it and import the directory", expansionRatio)
}

var compressions = []struct {
	magic string
	open  func(io.Reader) (io.Reader, error)
}{
	{"\x1f\x8b\x08", func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	{"\xfd7zXZ\x00", func(r io.Reader) (io.Reader, error) { return xz.NewReader(r) }},
	{"\x28\xb5\x2f\xfd", openZstd},
	{"\x50\x2a\x4d\x18", openZstd}, // pzstd begins with a skippable frame
	{"BZh", func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
}

func openZstd(r io.Reader) (io.Reader, error) {
	// With one decoder there are no goroutines, and so nothing to close.
	return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
}

// Decompress returns the content of a stream that may be compressed with gzip,
// bzip2, xz or zstd. It goes by the first bytes, not by any file name.
func Decompress(r io.Reader) (io.Reader, error) {
	input := new(tally.Counter)
	buffered := bufio.NewReaderSize(input.Reader(r), bufferSize)
	start, _ := buffered.Peek(blockSize) // A read error comes again with the first Read.
	if IsPlain(bytes.NewReader(start)) {
		return buffered, nil
	}
	for _, compression := range compressions {
		if bytes.HasPrefix(start, []byte(compression.magic)) {
			expander := &expander{input: input, rest: buffered}
			var err error
			expander.r, err = compression.open(buffered)
			return expander, expander.explain(err)
		}
	}
	// Say so now, not after a disk image has been copied.
	if _, err := tar.NewReader(bytes.NewReader(start)).Next(); errors.Is(err, tar.ErrHeader) {
		return nil, archiveError(0, err)
	}
	return buffered, input.Failure()
}

// IsPlain reports whether a file is an uncompressed tar, in any format but the oldest.
func IsPlain(file io.ReaderAt) bool {
	const magic, magicAt = "ustar", 257
	found := make([]byte, len(magic))
	_, _ = file.ReadAt(found, magicAt) // A short file is no match.
	return string(found) == magic
}

// expander enforces the limit on expansion, and tells damage from read errors.
type expander struct {
	r      io.Reader
	input  *tally.Counter
	rest   *bufio.Reader
	output int64
}

func (e *expander) Read(p []byte) (int, error) {
	n, err := e.r.Read(p)
	e.output += int64(n)
	if tooExpanded(e.input.Bytes, e.output) {
		return 0, refusedExpansion()
	}
	return n, e.explain(err)
}

func (e *expander) explain(err error) error {
	switch {
	case err == nil || err == io.EOF: //nolint:errorlint // Only a bare EOF is a clean end.
		return err
	case e.input.Failure() != nil:
		return e.input.Failure()
	case e.output > 0 && e.isPadding(err):
		return io.EOF
	}
	if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		return refused("the zstd window is over the limit of %d MiB; pipe the archive through `zstd -d --long=31`",
			maxZstdWindow>>20)
	}
	return refused("the compressed archive is damaged or cut short (%v); copy or make it again", err)
}

// isPadding recognises the zeros that bsdtar puts after a compressed stream that
// it writes to a pipe. A decoder takes them for the start of another stream.
func (e *expander) isPadding(err error) bool {
	const bzip2Mismatch = bzip2.StructuralError("bad magic value in continuation file")
	if !errors.Is(err, gzip.ErrHeader) && !errors.Is(err, zstd.ErrMagicMismatch) && !errors.Is(err, bzip2Mismatch) {
		return false
	}
	rest, err := e.rest.Peek(bufferSize)
	return errors.Is(err, io.EOF) && len(bytes.Trim(rest, "\x00")) == 0
}
