package confine

import "golang.org/x/sys/unix"

// RootCapabilities let root inside treat the environment's files and processes as
// root does. They count for nothing that is not the user's own.
var RootCapabilities = []uintptr{
	unix.CAP_CHOWN, unix.CAP_DAC_OVERRIDE, unix.CAP_DAC_READ_SEARCH, unix.CAP_FOWNER, unix.CAP_FSETID, unix.CAP_KILL,
	unix.CAP_MKNOD, unix.CAP_NET_BIND_SERVICE, unix.CAP_SETFCAP, unix.CAP_SETGID, unix.CAP_SETPCAP, unix.CAP_SETUID,
	unix.CAP_SYS_CHROOT, unix.CAP_SYS_PTRACE,
	// It counts only on a private network, but the kernel refuses to run a ping that names it and cannot have it.
	unix.CAP_NET_RAW,
}
