package porter

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
)

// role is the only argument of the program when it is a porter. Its channel is its standard input.
const role = "karapace-porter"

// Wake is what the keeper writes before its first message.
const Wake = "\n"

// Start returns the connection of a new porter, for the keeper.
//
// Most sessions never call it. So until the keeper wakes it, it is a shell that
// waits, which takes a fraction of this program's memory and time to start.
func Start() (*os.File, error) {
	rawexec.SealDescriptors()
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer null.Close()

	// By descriptor, since an upgrade may replace the file meanwhile.
	self, err := os.OpenFile("/proc/self/exe", unix.O_PATH, 0)
	if err != nil {
		return nil, err
	}
	defer self.Close()

	conn, theirs, err := channel.Pair()
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer theirs.Close()

	var program rawexec.Program
	program.Detach()
	program.Streams([3]*os.File{theirs, null, null})
	program.Chdir("/")
	program.Inherit(self.Fd())
	wait := fmt.Sprintf(`read -r line && exec /proc/self/fd/%d "$0"`, self.Fd())
	program.Exec("/bin/sh", []string{"sh", "-c", wait, role}, []string{"GOMAXPROCS=2"})
	if _, err := program.Start(); err != nil {
		return nil, err
	}

	return conn.File()
}

// InRole returns what this process is to do if the porter's code has started it, and otherwise nil.
func InRole() func() int {
	switch {
	case len(os.Args) == 2 && os.Args[1] == role && strings.HasPrefix(os.Args[0], "/proc/self/fd/"):
		return serveKeeper
	case len(os.Args) > 2 && os.Args[0] == leaderRole:
		return func() int { return lead(os.Args[1], os.Args[2:]) }
	}

	return nil
}
