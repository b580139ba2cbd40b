// Package fusermount is the fusermount of `enter`: this program, mounted under that name.
//
// The real one is setuid root, which nothing inside can be. This one opens the device, and
// has the keeper mount it in the person's view, where nothing of the host can see it.
package fusermount

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/sandbox/internal/channel"
)

// Device is FUSE's, and Socket is where the keeper takes requests. Only the person can connect.
const (
	Device = "/dev/fuse"
	Socket = "/dev/.karapace/fuse.sock"
)

// request comes with the open device, unless it is to unmount. Its answer is an errno.
type request struct {
	Path    string
	Options []string
	Unmount bool
	Lazy    bool
}

const deviceFile channel.Name = "device"

// Main runs a command line of fusermount, and returns its exit status.
func Main(args []string) int {
	r, quiet, err := parse(args)
	if err == nil && r.Path == "" {
		fmt.Println("fusermount3 version: Karapace's\nusage: fusermount [-uzq] [-o OPTIONS] FOLDER")
		return 0
	}
	if err == nil {
		err = r.run()
	}
	if err == nil {
		return 0
	}

	if !quiet {
		fmt.Fprintln(os.Stderr, "fusermount:", printable.String(err.Error()))
	}

	return 1
}

func parse(args []string) (r request, quiet bool, err error) {
	for i := 0; i < len(args); i++ {
		switch word := args[i]; {
		case word == "-o" && i+1 < len(args):
			i++
			r.Options = append(r.Options, strings.Split(args[i], ",")...)
		case strings.HasPrefix(word, "-o"):
			r.Options = append(r.Options, strings.Split(word[2:], ",")...)
		case strings.HasPrefix(word, "--"):
			r.Unmount, r.Lazy = r.Unmount || word == "--unmount", r.Lazy || word == "--lazy"
			quiet = quiet || word == "--quiet"
		case strings.HasPrefix(word, "-"):
			has := func(letter string) bool { return strings.Contains(word, letter) }
			r.Unmount, r.Lazy, quiet = r.Unmount || has("u"), r.Lazy || has("z"), quiet || has("q")
		default:
			r.Path, err = filepath.Abs(word)
		}
	}

	return r, quiet, err
}

func (r request) run() error {
	if r.Unmount {
		return r.ask(nil)
	}

	// The file system's program waits there for the device.
	caller, err := strconv.Atoi(os.Getenv("_FUSE_COMMFD"))
	if err != nil {
		return errors.New("only a file system's own program can mount it; run that")
	}
	// Not os.Open: the device must stay blocking.
	fd, err := unix.Open(Device, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("open %s: %w", Device, err)
	}
	device := os.NewFile(uintptr(fd), Device)
	defer device.Close()

	if err := r.ask(device); err != nil {
		return err
	}

	return unix.Sendmsg(caller, []byte{0}, unix.UnixRights(fd), nil, 0)
}

func (r request) ask(device *os.File) error {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: Socket})
	if err != nil {
		return fmt.Errorf("only the user who entered the environment may mount: %w", err)
	}
	defer conn.Close()

	keeper := channel.Channel{UnixConn: conn}
	_ = channel.Send(keeper, r, channel.Named{deviceFile: device}) // A failure shows as no answer.
	errno, _, err := channel.Receive[unix.Errno](keeper)
	switch {
	case errno == unix.EINVAL && r.Unmount:
		return fmt.Errorf("%s is not a FUSE mount of this `enter`", r.Path)
	case errno == unix.EINVAL:
		return fmt.Errorf("%s: %w; under sudo nothing can be mounted, so do it as yourself", r.Path, errno)
	case errno != 0:
		return fmt.Errorf("%s: %w", r.Path, errno)
	}

	return err
}
