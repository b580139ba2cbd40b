// Package channel carries messages and open files between the sandbox's processes.
//
// A message is its length in four bytes and then a gob, which keeps paths byte
// for byte and passes over fields that the reader does not know. Its files are
// attached to the length.
package channel

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// The limits on one message.
const (
	maxSize  = 64 << 20
	maxFiles = 16
)

// Channel is one end of a connection.
type Channel struct{ *net.UnixConn }

// Pair returns a channel, and its other end for another process.
func Pair() (Channel, *os.File, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return Channel{}, nil, os.NewSyscallError("socketpair", err)
	}

	theirs := os.NewFile(uintptr(pair[1]), "channel")
	ours, err := FromFile(os.NewFile(uintptr(pair[0]), "channel"))
	if err != nil {
		return Channel{}, nil, errors.Join(err, theirs.Close())
	}

	return ours, theirs, nil
}

// FromFile takes over a connected socket.
func FromFile(file *os.File) (Channel, error) {
	defer file.Close()

	conn, err := net.FileConn(file)
	if err != nil {
		return Channel{}, err
	}
	local, ok := conn.(*net.UnixConn)
	if !ok {
		return Channel{}, errors.Join(unix.ENOTSOCK, conn.Close())
	}

	return Channel{local}, nil
}

// send writes a message. The files stay the caller's, and keep their blocking mode.
func send[T any](c Channel, message T, files ...*os.File) error {
	var body bytes.Buffer
	if err := gob.NewEncoder(&body).Encode(message); err != nil {
		return err
	}
	if body.Len() > maxSize {
		return fmt.Errorf("a message to the sandbox is over the limit of %d MiB", maxSize>>20)
	}

	rights, err := Rights(files)
	if err != nil {
		return err
	}
	if _, _, err := c.WriteMsgUnix(binary.BigEndian.AppendUint32(nil, uint32(body.Len())), rights, nil); err != nil {
		return err
	}
	_, err = c.Write(body.Bytes())

	return err
}

// receive reads a message. The caller closes the files.
func receive[T any](c Channel) (message T, files []*os.File, err error) {
	length, control := make([]byte, 4), make([]byte, unix.CmsgSpace(4*maxFiles))
	n, controlSize, _, _, err := c.ReadMsgUnix(length, control)
	if err != nil {
		return message, nil, err
	}
	files = Files(control[:controlSize])

	if _, err = io.ReadFull(c, length[n:]); err == nil {
		err = decode(c, binary.BigEndian.Uint32(length), &message)
	}
	if err != nil {
		CloseAll(files)
		return message, nil, err
	}

	return message, files, nil
}

func decode[T any](r io.Reader, size uint32, message *T) error {
	if size > maxSize {
		return fmt.Errorf("a message from the sandbox is over the limit of %d MiB", maxSize>>20)
	}

	body, err := io.ReadAll(io.LimitReader(r, int64(size)))
	if err != nil {
		return err
	}

	return gob.NewDecoder(bytes.NewReader(body)).Decode(message)
}

// Rights returns the control message that passes files, or nil for none.
func Rights(files []*os.File) ([]byte, error) {
	if len(files) == 0 {
		return nil, nil
	}

	fds := make([]int, len(files))
	for i, file := range files {
		// Fd would make a socket block, for every process that has it.
		raw, err := file.SyscallConn()
		if err == nil {
			err = raw.Control(func(fd uintptr) { fds[i] = int(fd) })
		}
		if err != nil {
			return nil, err
		}
	}

	return unix.UnixRights(fds...), nil
}

// Files returns those that came with a control message.
func Files(control []byte) (files []*os.File) {
	messages, _ := unix.ParseSocketControlMessage(control)
	for _, message := range messages {
		fds, _ := unix.ParseUnixRights(&message)
		for _, fd := range fds {
			files = append(files, os.NewFile(uintptr(fd), "received"))
		}
	}

	return files
}

// CloseAll closes files, of which some may be nil.
func CloseAll(files []*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}
