package keeper

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// terminals gives the host's terminals names in the session's /dev/pts, for as long as a command has them.
//
// No file can be made there, so a terminal is mounted over a pseudo-terminal that
// is held open only for its number. That is the host's number if it is free, so
// that the name also means the right terminal to an agent on the host.
type terminals struct {
	dir    string
	shared map[session.Terminal]*terminal
}

type terminal struct {
	host        session.Terminal
	path        string
	placeholder *os.File
	users       int
}

// maxTerminalNumber is the highest number that is worth opening all lower ones for.
const maxTerminalNumber = 512

// share returns nil for a terminal that the keeper cannot see. The command then has it without a name.
func (t *terminals) share(host session.Terminal) *terminal {
	if known := t.shared[host]; known != nil {
		known.users++
		return known
	}
	if device, inode := mounts.Identify(host.Path); device != host.Device || inode != host.Inode {
		return nil
	}

	tree, err := mounts.Clone(host.Path)
	if err != nil {
		return nil
	}
	defer tree.Close()

	wanted, _ := strconv.Atoi(strings.TrimPrefix(host.Path, "/dev/pts/"))
	placeholder, number, err := t.reserve(wanted % maxTerminalNumber)
	if err != nil {
		return nil
	}

	shared := &terminal{host: host, path: fmt.Sprint(t.dir, "/", number), placeholder: placeholder, users: 1}
	if err := mounts.Attach(tree, shared.path); err != nil {
		_ = placeholder.Close()
		return nil
	}

	if t.shared == nil {
		t.shared = map[session.Terminal]*terminal{}
	}
	t.shared[host] = shared

	return shared
}

// reserve takes the first free number from wanted on. The kernel always gives the lowest.
func (t *terminals) reserve(wanted int) (*os.File, int, error) {
	var lower []*os.File
	defer func() { channel.CloseAll(lower) }()

	for {
		master, err := os.OpenFile(t.dir+"/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
		if err != nil {
			return nil, 0, err
		}

		number, err := unix.IoctlGetUint32(int(master.Fd()), unix.TIOCGPTN)
		if err == nil && int(number) >= wanted {
			return master, int(number), nil
		}

		lower = append(lower, master)
		if err != nil {
			return nil, 0, err
		}
	}
}

func (t *terminals) release(shared []*terminal) {
	for _, one := range shared {
		one.users--
		if one.users == 0 {
			delete(t.shared, one.host)
			_ = unix.Unmount(one.path, unix.MNT_DETACH)
			_ = one.placeholder.Close()
		}
	}
}
