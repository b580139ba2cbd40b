//go:build 386 || arm

package rawexec

import "golang.org/x/sys/unix"

// On these machines the calls with the plain names take ids of 16 bits.
const (
	sysSetgroups = unix.SYS_SETGROUPS32
	sysSetresgid = unix.SYS_SETRESGID32
	sysSetresuid = unix.SYS_SETRESUID32
)
