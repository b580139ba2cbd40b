package porter

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
)

var errNoPorter = errors.New("the host does not answer; `karapacectl enter` again, " +
	"after a `karapacectl stop` if this session is older than Karapace's last upgrade")

// ask sends a request, and reads the first answer. turnedOff is the error for a command that has no socket.
func ask(r request, files channel.Named, turnedOff error) (channel.Channel, answer, channel.Named, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: Socket})
	porter := channel.Channel{UnixConn: conn}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return porter, answer{}, nil, turnedOff
	case errors.Is(err, fs.ErrPermission):
		return porter, answer{}, nil, errors.New("only the user who entered the environment may reach the host")
	case err != nil || channel.Send(porter, r, files) != nil:
		return porter, answer{}, nil, errNoPorter
	}

	first, received, err := channel.Receive[answer](porter)
	if err != nil {
		return porter, first, nil, errNoPorter
	}

	return porter, first, received, nil
}

// locate opens a file or folder without reading it, and returns its real path.
func locate(name string) (*os.File, string, error) {
	file, err := os.OpenFile(name, unix.O_PATH, 0)
	if err != nil {
		return nil, "", err
	}
	path, err := os.Readlink(mounts.FDPath(file.Fd()))

	return file, path, err
}

// tell prints any message, and returns the status.
func (a answer) tell(program string) int {
	if a.Message != "" {
		fmt.Fprintf(os.Stderr, "%s: %s\n", program, printable.String(a.Message))
	}

	return a.Status
}
