// Package confine limits what a command can do with system calls, through
// seccomp and Landlock, and answers the calls that the filter hands over.
//
// Both apply to the calling thread and what it starts. The caller has
// CAP_SYS_ADMIN in its namespace, so setuid programs keep working.
package confine

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// scopedLandlock is the first Landlock version with scopes, that of Linux 6.12.
const scopedLandlock = 6

// CanHideAbstractSockets reports whether HideAbstractSockets does anything on this kernel.
func CanHideAbstractSockets() bool {
	version, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	return errno == 0 && version >= scopedLandlock
}

// HideAbstractSockets keeps a command that shares the host's network from its abstract sockets, which no mount hides.
//
// Signals get no such scope. It would part the commands of one session too, and
// PostgreSQL takes a server that it may not signal for one that has ended.
func HideAbstractSockets() error {
	if !CanHideAbstractSockets() {
		return nil
	}

	rules := unix.LandlockRulesetAttr{Scoped: unix.LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET}
	fd, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&rules)), unsafe.Sizeof(rules), 0)
	if errno == 0 {
		defer unix.Close(int(fd))
		_, _, errno = unix.Syscall(unix.SYS_LANDLOCK_RESTRICT_SELF, fd, 0, 0)
	}
	if errno != 0 {
		return fmt.Errorf("apply Landlock: %w", errno)
	}

	return nil
}
