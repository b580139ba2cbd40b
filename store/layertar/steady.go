package layertar

import (
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"time"

	"golang.org/x/sys/unix"
)

// settleTime is how long a file must have been left alone before its times can
// be trusted to show a write. They have a grain of up to two seconds, and a
// long write sets them only as it begins.
const settleTime = 3 * time.Second

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// steadyFile reads a file, and can then tell whether somebody wrote to it meanwhile.
type steadyFile struct {
	fd     int
	before unix.Stat_t
	sum    hash.Hash32
}

func watchFile(fd int) (*steadyFile, error) {
	file := &steadyFile{fd: fd, sum: crc32.New(castagnoli)}
	return file, unix.Fstat(fd, &file.before)
}

func (f *steadyFile) Read(p []byte) (int, error) {
	n, err := descriptor(f.fd).Read(p)
	f.sum.Write(p[:n])
	return n, err
}

// changed is called after size bytes have been read. It may use buf.
func (f *steadyFile) changed(size int64, buf []byte) (bool, error) {
	var after unix.Stat_t
	if err := unix.Fstat(f.fd, &after); err != nil {
		return false, err
	}
	if after.Size != size || after.Mtim != f.before.Mtim {
		return true, nil
	}

	// The change time also moves for a new link or mode, so here the content decides.
	age := time.Since(time.Unix(after.Ctim.Unix()))
	if size == 0 || after.Ctim == f.before.Ctim && age.Abs() > settleTime {
		return false, nil
	}
	if _, err := unix.Seek(f.fd, 0, io.SeekStart); err != nil {
		return false, err
	}
	again := crc32.New(castagnoli)
	if _, err := io.CopyBuffer(again, descriptor(f.fd), buf); err != nil {
		return false, err
	}
	return again.Sum32() != f.sum.Sum32(), nil
}

func errTorn(path string) error {
	return fmt.Errorf("%q changed while it was being read; stop what writes to it and try again", path)
}

func endedEarly(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
