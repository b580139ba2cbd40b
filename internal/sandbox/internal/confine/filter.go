package confine

import (
	"fmt"
	"math"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The offsets in the kernel's seccomp_data, on a little-endian machine.
const (
	numberAt    = 0
	archAt      = 4
	argumentsAt = 16
)

// unchangedID is -1 as an id: chown leaves that one alone.
const unchangedID = math.MaxUint32

// Filter installs the seccomp filter, and returns the descriptor for Serve, or
// nil where there can be none, as under a container manager that has its own.
// The caller then protects the host with OwnersFilter and a process group.
//
// The filter refuses the ioctls that type into the terminal, which the user's shell
// would then obey. With one user it makes chown and set*id succeed without effect,
// so that package managers work. With several it hands over each chown to another
// user. It also hands over kill(0, ...), since the group may have processes of the host.
func Filter(severalUsers bool) (*os.File, error) {
	const listen = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER
	handingOver := program(severalUsers, unix.SECCOMP_RET_USER_NOTIF, unix.SECCOMP_RET_USER_NOTIF)

	// Without the second flag, which came with Linux 5.19, a signal can interrupt a call that is being answered.
	for _, flags := range []uintptr{listen | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV, listen} {
		if fd, errno := install(handingOver, flags); errno == 0 {
			return os.NewFile(fd, "seccomp"), nil
		}
	}

	if _, errno := install(program(severalUsers, unix.SECCOMP_RET_ALLOW, unix.SECCOMP_RET_ALLOW), 0); errno != 0 {
		return nil, fmt.Errorf("apply the seccomp filter: %w", errno)
	}

	return nil, nil
}

func install(instructions []unix.SockFilter, flags uintptr) (uintptr, unix.Errno) {
	filter := unix.SockFprog{Len: uint16(len(instructions)), Filter: &instructions[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&filter)))

	return fd, errno
}

func load(offset uint32) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
}

func loadArgument(position uint32) unix.SockFilter { return load(argumentsAt + 8*position) }

// compare skips so many instructions if the loaded value is equal, and so many if it is not.
func compare(value uint32, ifEqual, otherwise int) unix.SockFilter {
	const jumpIfEqual = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	return unix.SockFilter{Code: jumpIfEqual, K: value, Jt: uint8(ifEqual), Jf: uint8(otherwise)}
}

func decide(action uint32) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: action}
}

// when runs instructions, which must end in a decision, if the loaded value is equal.
func when(value uint32, instructions ...unix.SockFilter) []unix.SockFilter {
	return append([]unix.SockFilter{compare(value, 0, len(instructions))}, instructions...)
}

// program takes the actions for a chown to another user, and for kill(0, ...).
func program(severalUsers bool, onChown, onKill uint32) []unix.SockFilter {
	allow, pretend := decide(unix.SECCOMP_RET_ALLOW), decide(unix.SECCOMP_RET_ERRNO)
	refuse := decide(unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM))

	instructions := []unix.SockFilter{load(archAt)}
	for _, c := range conventions() {
		block := []unix.SockFilter{load(numberAt)}
		for _, call := range c.chown {
			if !severalUsers {
				block = append(block, when(call.number, pretend)...)
				continue
			}
			block = append(block, when(call.number,
				loadArgument(call.ownerArgument()), compare(0, 1, 0), compare(unchangedID, 0, 3),
				loadArgument(call.ownerArgument()+1), compare(0, 2, 0), compare(unchangedID, 1, 0),
				decide(onChown), allow)...)
		}

		for _, call := range c.identity {
			if !severalUsers {
				block = append(block, when(call, pretend)...)
			}
		}

		for _, call := range c.ioctl {
			block = append(block, when(call,
				loadArgument(1), compare(unix.TIOCSTI, 1, 0), compare(unix.TIOCLINUX, 0, 1), refuse, allow)...)
		}

		block = append(block, when(c.kill, loadArgument(0), compare(0, 0, 1), decide(onKill), allow)...)
		instructions = append(instructions, when(c.arch, append(block, allow)...)...)
	}

	return append(instructions, decide(unix.SECCOMP_RET_ERRNO|uint32(unix.ENOSYS)))
}

// CallsSurviveSignals reports whether a call that is being answered goes on waiting when its process gets a signal.
func CallsSurviveSignals() bool {
	// The kernel checks the flags before it finds that there is no filter to read.
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, 0)

	return errno == unix.EFAULT
}
