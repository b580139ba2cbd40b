package confine

import (
	"bytes"
	"io"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Chown is a command's call to give a file to another user. An id of -1 stays as it is.
type Chown struct {
	PID      int
	UID, GID int
}

// target is the file as a call names it.
type target struct {
	// process is the caller's folder in /proc, and start the link in it from which a relative path leads.
	process, start string
	// path is empty if start is the file itself.
	path   string
	follow bool
}

// decideChown opens the file only if the handler cannot tell from its device, since a
// package manager makes thousands of these calls, and waits for each.
func (n notification) decideChown(call chownCall, handler Handler) Verdict {
	ids := n.args[call.ownerArgument():]
	chown := Chown{PID: int(n.pid), UID: int(int32(ids[0])), GID: int(int32(ids[1]))}

	target, err := n.target(call.form)
	if err != nil {
		return Verdict{} // The kernel will say what is wrong with the path.
	}
	if device, ok := target.guessDevice(); ok && handler.LetsChown(chown, device) {
		return Verdict{}
	}

	fd, err := target.open()
	if err != nil {
		return Verdict{}
	}
	file := os.NewFile(uintptr(fd), "target")
	defer file.Close()

	return handler.Chown(chown, file)
}

func (n notification) target(form chownForm) (t target, err error) {
	folder, pathAt := int32(unix.AT_FDCWD), n.args[0]
	t.follow = form == byPath
	switch form {
	case byDescriptor:
		folder, pathAt = int32(n.args[0]), 0
	case byFolderAndPath:
		folder, pathAt, t.follow = int32(n.args[0]), n.args[1], n.args[4]&unix.AT_SYMLINK_NOFOLLOW == 0
	}

	t.process, t.start = "/proc/"+strconv.Itoa(int(n.pid)), "/cwd"
	if folder != unix.AT_FDCWD {
		t.start = "/fd/" + strconv.Itoa(int(folder))
	}
	if pathAt != 0 {
		t.path, err = n.readText(pathAt)
	}

	return t, err
}

// guessDevice takes one system call. An absolute link on the way leads it to
// this process's files, and so to an error or to a device of the host.
func (t target) guessDevice() (device uint64, ok bool) {
	path, flags := t.process+t.start+"/"+t.path, unix.AT_NO_AUTOMOUNT
	switch {
	case t.path == "":
		path = t.process + t.start
	case t.path[0] == '/':
		path = t.process + "/root" + t.path
	}
	if !t.follow && t.path != "" {
		flags |= unix.AT_SYMLINK_NOFOLLOW
	}

	var stat unix.Stat_t
	err := unix.Fstatat(unix.AT_FDCWD, path, &stat, flags)

	return uint64(stat.Dev), err == nil //nolint:unconvert // Dev is narrower on some machines.
}

// open finds the file as the caller would.
func (t target) open() (int, error) {
	path := t.path
	if path == "" {
		return unix.Open(t.process+t.start, unix.O_PATH|unix.O_CLOEXEC, 0)
	}
	if !strings.HasPrefix(path, "/") {
		// From the root, so that an absolute link on the way stays in the caller's view.
		base, err := os.Readlink(t.process + t.start)
		if err != nil {
			return -1, err
		}
		path = base + "/" + path
	}

	root, err := unix.Open(t.process+"/root", unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(root)

	how := &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_IN_ROOT | unix.RESOLVE_NO_MAGICLINKS}
	if !t.follow {
		how.Flags |= unix.O_NOFOLLOW
	}

	return unix.Openat2(root, path, how)
}

// usualPathSize is enough for nearly every path.
const usualPathSize = 256

// readText reads the caller's memory. Either way of reading ends early at a page that is not mapped.
func (n notification) readText(address uint64) (string, error) {
	buffer := make([]byte, usualPathSize)
	local := unix.Iovec{Base: &buffer[0], Len: usualPathSize}
	remote := unix.RemoteIovec{Base: uintptr(address), Len: usualPathSize}
	length, _ := unix.ProcessVMReadv(int(n.pid), []unix.Iovec{local}, []unix.RemoteIovec{remote}, 0)
	if text, _, ended := bytes.Cut(buffer[:max(length, 0)], []byte{0}); ended {
		return string(text), nil
	}

	// This way is slower, but every kernel has it.
	memory, err := os.Open("/proc/" + strconv.Itoa(int(n.pid)) + "/mem")
	if err != nil {
		return "", err
	}
	defer memory.Close()

	buffer = make([]byte, unix.PathMax)
	length, _ = memory.ReadAt(buffer, int64(address))
	text, _, ended := bytes.Cut(buffer[:length], []byte{0})
	if !ended {
		return "", io.ErrUnexpectedEOF
	}

	return string(text), nil
}
