package sandbox

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// join describes the command to the keeper, which keeps it apart from all that were given something else.
func (s Spec) join(passed []int) session.Join {
	join := session.Join{User: s.User, OneUser: s.OneUser, PrivateNetwork: s.NoNetwork, Grace: session.DefaultGrace}
	files := s.redirections(append([]int{0, 1, 2}, passed...))

	switch {
	case s.Person != nil:
		join.Person, join.Choices, join.Sockets = &s.Person.Account, digest("%q", s.Person.Choices), s.Person.sockets()
		extras := slices.Compact(slices.Sorted(slices.Values(s.Person.Extras)))
		join.Grants = digest("%q %q %t %v", s.Person.Choices, extras, s.AbstractSockets, files)
	case s.NoNetwork:
		join.Grants = rand.Text() // Its loopback is its own.
	default:
		join.Grants = digest("%#v %q %q %t %v %v %v",
			s.Binds, s.Hidden, s.Env, s.AbstractSockets, s.Display, s.Files, files)
	}

	return join
}

func digest(format string, values ...any) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, format, values...)))
}

// redirections identifies the files and folders among descriptors, which /proc/PID/fd would reopen.
// It leaves out those that the command can reach anyway.
func (s Spec) redirections(descriptors []int) (found []string) {
	for _, fd := range descriptors {
		var stat unix.Stat_t
		_ = unix.Fstat(fd, &stat) // A stream that is closed is neither.
		kind := stat.Mode & unix.S_IFMT
		if kind == unix.S_IFDIR || kind == unix.S_IFREG && !s.sharesFile(mounts.FDPath(uintptr(fd))) {
			found = append(found, fmt.Sprint(stat.Dev, stat.Ino))
		}
	}

	return found
}

func (s Spec) sharesFile(descriptor string) bool {
	path, err := os.Readlink(descriptor)
	if err != nil || !isSameFile(path, descriptor) {
		return false
	}
	_, isHidden := s.Hides(path)

	return !isHidden && slices.ContainsFunc(s.Binds, func(b Bind) bool { return !b.ReadOnly && IsWithin(path, b.Host) })
}

// inherited is what the caller has left open for this program, as with `3<file`, <(command) or make's job server.
var inherited = inheritedDescriptors()

// inheritedDescriptors tells them from this program's own, which close on exec. A folder would be a way out.
func inheritedDescriptors() (found []int) {
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		var stat unix.Stat_t
		fd, _ := strconv.Atoi(entry.Name())
		flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
		if fd > 2 && err == nil && flags == 0 && unix.Fstat(fd, &stat) == nil && stat.Mode&unix.S_IFMT != unix.S_IFDIR {
			found = append(found, fd)
		}
	}

	return found
}
