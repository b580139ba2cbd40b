package fusermount

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
)

// View is where a person's requests are carried out: their namespaces, and their ids in those.
type View struct {
	Users, Mounts *os.File
	UID, GID      uint32
}

// Serve is the keeper's side. It acts as the owner of the view, for whom the
// mounts that hide something are locked, so a request can uncover nothing.
func (v View) Serve(conn channel.Channel) {
	defer conn.Close()

	r, files, err := channel.Receive[request](conn)
	if err != nil {
		return
	}
	defer files.Close()

	var program rawexec.Program
	program.Conceal()
	program.Enter(v.Users)
	program.Enter(v.Mounts)
	switch {
	case r.Unmount && r.Lazy:
		program.Unmount(r.Path, unix.UMOUNT_NOFOLLOW|unix.MNT_DETACH)
	case r.Unmount:
		program.Unmount(r.Path, unix.UMOUNT_NOFOLLOW)
	default:
		v.mount(&program, r, files[deviceFile])
	}
	program.Pause()

	child, err := program.Start()
	errno, isErrno := errors.AsType[unix.Errno](err)
	if err == nil {
		child.Kill()
	} else if !isErrno {
		errno = unix.EIO
	}
	_ = channel.Send(conn, errno, nil) // The caller may have gone.
}

// mount passes over the options that the kernel does not take, as the real fusermount does with its own.
func (v View) mount(program *rawexec.Program, r request, device *os.File) {
	source, kind, flags := "fuse", "fuse", uintptr(unix.MS_NOSUID|unix.MS_NODEV)
	data := fmt.Sprintf("fd=%d,rootmode=40000,user_id=%d,group_id=%d", device.Fd(), v.UID, v.GID)

	for _, option := range r.Options {
		switch name, value, _ := strings.Cut(option, "="); name {
		case "fsname":
			source = value
		case "subtype":
			kind = "fuse." + value
		case "ro":
			flags |= unix.MS_RDONLY
		case "noexec":
			flags |= unix.MS_NOEXEC
		case "allow_other", "default_permissions", "max_read":
			data += "," + option
		}
	}

	program.Mount(source, r.Path, kind, flags, data)
}
