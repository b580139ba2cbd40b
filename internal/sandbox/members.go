package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// membersFile has a read lock from each supervisor that is in the overlay's
// namespace. The kernel names a lock's holder, so no process id can go stale.
const membersFile = "members"

// closeGate lets one starting command at a time mount or join, and make its mount points.
func (o Overlay) closeGate() (*os.File, error) {
	gate, err := os.Open(o.Dir)
	if err != nil {
		return nil, err
	}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Flock(int(gate.Fd()), unix.LOCK_EX)
	}
	if err != nil {
		return nil, errors.Join(err, gate.Close())
	}
	return gate, nil
}

func (o Overlay) register() (*os.File, error) {
	members, err := os.OpenFile(o.path(membersFile), os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	return members, unix.FcntlFlock(members.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_RDLCK})
}

// namespaces opens the user and mount namespace in which the overlay is mounted, or returns nil.
func (o Overlay) namespaces() ([]*os.File, error) {
	members, err := os.Open(o.path(membersFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer members.Close()
	member := func() (pid int32, found bool) {
		probe := unix.Flock_t{Type: unix.F_WRLCK}
		err := unix.FcntlFlock(members.Fd(), unix.F_GETLK, &probe)
		return probe.Pid, err == nil && probe.Type != unix.F_UNLCK
	}
	for {
		pid, found := member()
		if !found {
			return nil, nil
		}
		user, userErr := os.Open(fmt.Sprintf("/proc/%d/ns/user", pid))
		mount, mountErr := os.Open(fmt.Sprintf("/proc/%d/ns/mnt", pid))
		opened := []*os.File{user, mount}
		again, found := member()
		if userErr == nil && mountErr == nil && found && again == pid {
			return opened, nil
		}
		if closeAll(opened); found && again == pid {
			return nil, fmt.Errorf("the environment is running where this process cannot join it, such as in another container (%w); leave it there first", errors.Join(userErr, mountErr))
		}
	}
}
