package mounts

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
)

// Overlay is an environment's file system, as a lease describes it.
type Overlay struct {
	// Dir holds the folders upper, work and merged.
	Dir string
	// Lowers come topmost first.
	Lowers    []string
	ReadOnly  bool
	ForceFUSE bool
	// Volatile never syncs, for changes that nobody needs after a crash.
	Volatile bool
	// Adopted is a user whose files are root's, and so a person's, in a session that starts with this. 0 is nobody.
	Adopted uint32
	Volumes []Volume
}

// Volume is a folder that is mounted into the environment.
type Volume struct {
	Path string
	// Dir holds the folders upper, work and lower of an overlay, whose folder "data" belongs at Path.
	Dir string
}

// fuseMark is on an upper folder that fuse-overlayfs has written. The kernel
// ignores its marks for replaced directories, and would bring deleted files back.
const fuseMark = "user.fuseoverlayfs.karapace"

// ErrNoAttributes is for a store on a file system such as ramfs, or NFS before 4.2. The
// kernel may mount an overlay there, in which folders then cannot be removed.
var ErrNoAttributes = errors.New("the store's file system has no user.* extended attributes, in which deleted " +
	"folders and owners are kept; move the store to one that has them, such as ext4, XFS or Btrfs, " +
	"or set KARAPACE_OVERLAY=fuse to do without owners")

// LacksAttributes reports whether a folder's file system has no user.* attributes. It writes nothing, so
// a full disk does not count. Reading would not tell, since some file systems only refuse to write.
func LacksAttributes(dir string) bool {
	return errors.Is(unix.Setxattr(dir, "user.karapace.probe", nil, unix.XATTR_REPLACE), unix.ENOTSUP)
}

// Mount mounts the overlay at target, and returns the process id of its FUSE server or 0.
// scratch is a missing folder on a tmpfs, which a read-only overlay needs.
func (o Overlay) Mount(target, scratch string) (server int, err error) {
	lowers, upper, work := o.Lowers, o.Dir+"/upper", o.Dir+"/work"
	_, err = unix.Getxattr(upper, fuseMark, nil)
	needsFUSE := err == nil || o.ForceFUSE

	if !o.ReadOnly && !needsFUSE && LacksAttributes(upper) {
		return 0, ErrNoAttributes
	}
	if o.ReadOnly {
		// Mount points need somewhere to go before the root becomes read-only.
		lowers, upper, work = append([]string{upper}, lowers...), scratch+"/upper", scratch+"/work"
		if err := errors.Join(os.MkdirAll(upper, 0o755), os.Mkdir(work, 0o700)); err != nil {
			return 0, err
		}
	}

	folders := append([]string{upper, work}, lowers...)
	kernelErr := errors.New("not tried")
	if !needsFUSE {
		if kernelErr = mountKernel(folders, target, o.Volatile); kernelErr == nil {
			return 0, nil
		}
	}

	if server, err = mountFUSE(folders, target); err != nil {
		return 0, fmt.Errorf("cannot mount the overlay (kernel: %w; fuse-overlayfs: %w); it takes Linux 5.11 and "+
			"a store on a local file system, or else fuse-overlayfs and /dev/fuse", kernelErr, err)
	}
	_ = unix.Setxattr(upper, fuseMark, []byte("y"), 0) // Without attributes the kernel's overlay is no rival.

	return server, nil
}

// options names the upper, work and lower folders by descriptor, since a path may have a comma or a colon in it.
func options(folders []string, fd func(i int, folder *os.File) uintptr) (text string, opened []*os.File, err error) {
	var paths []string
	for i, path := range folders {
		folder, err := os.Open(path)
		if err != nil {
			return "", opened, err
		}
		opened, paths = append(opened, folder), append(paths, FDPath(fd(i, folder)))
	}
	return fmt.Sprintf("upperdir=%s,workdir=%s,lowerdir=%s", paths[0], paths[1], strings.Join(paths[2:], ":")), opened, nil
}

func mountKernel(folders []string, merged string, volatile bool) error {
	text, opened, err := options(folders, func(_ int, folder *os.File) uintptr { return folder.Fd() })
	defer channel.CloseAll(opened)
	if err != nil {
		return err
	}
	if volatile {
		text += ",volatile"
	}

	// With an index, the kernel would refuse while the last command's mount is still being taken down.
	return unix.Mount("overlay", merged, "overlay", 0, text+",userxattr,index=off")
}

// mountFUSE starts fuse-overlayfs in a mount namespace that lacks the mount. The
// server so cannot keep its own mount alive.
func mountFUSE(folders []string, merged string) (pid int, err error) {
	program, err := exec.LookPath("fuse-overlayfs")
	if err != nil {
		return 0, errors.New("not installed")
	}

	text, opened, err := options(folders, func(i int, _ *os.File) uintptr { return uintptr(4 + i) })
	defer channel.CloseAll(opened)
	if err != nil {
		return 0, err
	}

	// Not os.Open: the device must stay blocking.
	fd, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("open /dev/fuse: %w", err)
	}
	device := os.NewFile(uintptr(fd), "/dev/fuse")
	defer device.Close()

	mount, err := detachedFUSE(fd)
	if err != nil {
		return 0, err
	}
	defer unix.Close(mount)

	log, err := memoryFile()
	if err != nil {
		return 0, err
	}
	defer log.Close()

	server := exec.Command(program, "-f", "-o", text, "/dev/fd/3")
	server.Stderr, server.ExtraFiles = log, append([]*os.File{device}, opened...)
	server.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Cloneflags: unix.CLONE_NEWNS}
	if err := server.Start(); err != nil {
		return 0, err
	}
	_ = device.Close() // A server that fails must break the connection, not leave it hanging.

	if err := unix.Fstatfs(mount, new(unix.Statfs_t)); err != nil {
		said, _ := io.ReadAll(io.NewSectionReader(log, 0, 1024))
		return 0, fmt.Errorf("%w: %s", err, strings.TrimSpace(string(said)))
	}

	return server.Process.Pid, unix.MoveMount(mount, "", unix.AT_FDCWD, merged, unix.MOVE_MOUNT_F_EMPTY_PATH)
}

func detachedFUSE(device int) (int, error) {
	context, err := unix.Fsopen("fuse", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return -1, err
	}
	defer unix.Close(context)
	err = errors.Join(
		unix.FsconfigSetString(context, "source", "fuse-overlayfs"),
		unix.FsconfigSetString(context, "fd", fmt.Sprint(device)),
		unix.FsconfigSetString(context, "rootmode", "40000"),
		unix.FsconfigSetString(context, "user_id", "0"),
		unix.FsconfigSetString(context, "group_id", "0"),
		unix.FsconfigSetFlag(context, "default_permissions"),
		unix.FsconfigSetFlag(context, "allow_other"),
		unix.FsconfigCreate(context))
	if err != nil {
		return -1, err
	}
	return unix.Fsmount(context, unix.FSMOUNT_CLOEXEC, unix.MOUNT_ATTR_NODEV)
}

func memoryFile() (*os.File, error) {
	fd, err := unix.MemfdCreate("karapace", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}

	return os.NewFile(uintptr(fd), "memory"), nil
}
