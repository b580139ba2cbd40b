package confine

import (
	"path"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"
)

// CanListen reports whether Filter would return a descriptor. A process has one listener at most.
func CanListen() bool {
	answer := make(chan bool)
	go func() {
		runtime.LockOSThread() // The thread ends with this function, and the filter with it.
		_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
		fd, errno := install([]unix.SockFilter{decide(unix.SECCOMP_RET_ALLOW)}, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER)
		answer <- errno == 0 && unix.Close(int(fd)) == nil
	}()

	return <-answer
}

// OwnersFilter makes every chown to another user succeed without effect. A filter cannot
// tell the host's files from the environment's, so this stands in where no keeper can.
func OwnersFilter() []unix.SockFilter {
	return program(true, unix.SECCOMP_RET_ERRNO, unix.SECCOMP_RET_ALLOW)
}

var systemManagers = []string{
	"apk", "apt", "apt-get", "aptitude", "dnf", "dnf5", "dpkg", "dpkg-reconfigure", "pacman", "rpm", "service", "yum",
	"zypper",
}

// IsSystemManager reports whether a program is spared OwnersFilter, since it needs owners and gives
// them only to the environment's files.
func IsSystemManager(program string) bool { return slices.Contains(systemManagers, path.Base(program)) }
