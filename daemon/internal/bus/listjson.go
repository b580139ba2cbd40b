package bus

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/dbusapi"
)

// listJSON is List in a file in memory. For a large store, encoding dictionaries and
// copying them through the bus takes longer than all the rest.
func (s *Server) listJSON() (*os.File, error) {
	envs, err := s.daemon.List()
	if err != nil {
		return nil, err
	}
	fd, err := unix.MemfdCreate("environments", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "environments")
	if err = writeArray(file, envs); err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// writeArray encodes one element at a time, and so needs no buffer for the whole.
func writeArray(w io.Writer, envs []dbusapi.Environment) error {
	out := bufio.NewWriterSize(w, 64<<10) // It keeps its first error for Flush.
	elements := json.NewEncoder(out)
	_ = out.WriteByte('[')
	for i := range envs {
		if i > 0 {
			_ = out.WriteByte(',')
		}
		if err := elements.Encode(&envs[i]); err != nil {
			return err
		}
	}
	_ = out.WriteByte(']')
	return out.Flush()
}
