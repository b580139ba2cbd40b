package bus

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dictjson"
)

// These methods answer with a file of JSON. That has no limit on its size, and for
// a large answer it is much quicker than dictionaries that the bus has to copy.

func (s *Server) listJSON() (*os.File, error) { return arrayFile(s.daemon.Names.List()) }

func (s *Server) tagsJSON(opts dbusapi.RemoteOptions) (*os.File, error) {
	return arrayFile(s.daemon.Remotes.Tags(opts))
}

func (s *Server) resultJSON(c *call) (*os.File, error) {
	job, err := s.daemon.Jobs.Job(dbusapi.JobIDOf(c.path()))
	if err != nil {
		return nil, err
	}
	return memoryFile(func(out *bufio.Writer) error {
		return json.NewEncoder(out).Encode(dictjson.Dict(job.Status().Result))
	})
}

// arrayFile encodes one element at a time, and so needs no buffer for the whole.
func arrayFile[T any](elements []T, err error) (*os.File, error) {
	if err != nil {
		return nil, err
	}
	return memoryFile(func(out *bufio.Writer) error {
		encoder := json.NewEncoder(out)
		_ = out.WriteByte('[') // out keeps its first error for Flush.
		for i := range elements {
			if i > 0 {
				_ = out.WriteByte(',')
			}
			if err := encoder.Encode(&elements[i]); err != nil {
				return err
			}
		}
		return out.WriteByte(']')
	})
}

// memoryFile returns what write produces, in a file that is open at its start.
func memoryFile(write func(*bufio.Writer) error) (*os.File, error) {
	fd, err := unix.MemfdCreate("answer", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "answer")

	out := bufio.NewWriterSize(file, 64<<10)
	err = errors.Join(write(out), out.Flush())
	if err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
