package sandbox

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Overlay is an environment's file system, as a lease describes it.
type Overlay struct {
	// Dir holds the folders upper, work and merged.
	Dir string
	// Lowers come topmost first.
	Lowers    []string
	ReadOnly  bool
	ForceFUSE bool
}

func (o Overlay) path(name string) string { return o.Dir + "/" + name }

// fuseMark is on an upper folder that fuse-overlayfs has written. The kernel
// ignores its marks for replaced directories, and would bring deleted files back.
const fuseMark = "user.fuseoverlayfs.karapace"

func (o Overlay) mount() error {
	lowers, upper, work := o.Lowers, o.path("upper"), o.path("work")
	_, err := unix.Getxattr(upper, fuseMark, nil)
	needsFUSE := err == nil || o.ForceFUSE
	if o.ReadOnly {
		// Mount points need somewhere to go before the root becomes read-only.
		if err := unix.Mount("tmpfs", work, "tmpfs", 0, "mode=700"); err != nil {
			return fmt.Errorf("mount a tmpfs: %w; %s", err, namespaceAdvice)
		}
		lowers, upper, work = append([]string{upper}, lowers...), work+"/upper", work+"/work"
		if err := errors.Join(os.Mkdir(upper, 0o755), os.Chmod(upper, 0o755), os.Mkdir(work, 0o700)); err != nil {
			return err
		}
	}
	folders := append([]string{upper, work}, lowers...)
	kernelErr := errors.New("not tried")
	if !needsFUSE {
		if kernelErr = mountKernel(folders, o.path("merged")); kernelErr == nil {
			return nil
		}
	}
	if err := mountFUSE(folders, o.path("merged")); err != nil {
		return fmt.Errorf("cannot mount the overlay (kernel: %w; fuse-overlayfs: %w); it takes Linux 5.11 and a store on a local file system, or else fuse-overlayfs and /dev/fuse, and %s",
			kernelErr, err, namespaceAdvice)
	}
	_ = unix.Setxattr(upper, fuseMark, []byte("y"), 0) // Without attributes the kernel's overlay is no rival.
	return nil
}

// options names the upper, work and lower folders by descriptor, since a path may have a comma or a colon in it.
func options(folders []string, fd func(i int, folder *os.File) uintptr) (text string, opened []*os.File, err error) {
	var paths []string
	for i, path := range folders {
		folder, err := os.Open(path)
		if err != nil {
			return "", opened, err
		}
		opened, paths = append(opened, folder), append(paths, fdPath(fd(i, folder)))
	}
	return fmt.Sprintf("upperdir=%s,workdir=%s,lowerdir=%s", paths[0], paths[1], strings.Join(paths[2:], ":")), opened, nil
}

func mountKernel(folders []string, merged string) error {
	text, opened, err := options(folders, func(_ int, folder *os.File) uintptr { return folder.Fd() })
	defer closeAll(opened)
	if err != nil {
		return err
	}
	// With an index, the kernel would refuse while the last command's mount is still being taken down.
	return unix.Mount("overlay", merged, "overlay", 0, text+",userxattr,index=off")
}

// mountFUSE starts fuse-overlayfs in a mount namespace that lacks the mount. The
// mount so ends with the last command, however that ends, and the server with it.
func mountFUSE(folders []string, merged string) error {
	program, err := exec.LookPath("fuse-overlayfs")
	if err != nil {
		return errors.New("not installed")
	}
	text, opened, err := options(folders, func(i int, _ *os.File) uintptr { return uintptr(4 + i) })
	defer closeAll(opened)
	if err != nil {
		return err
	}
	// Not os.Open: the device must stay blocking.
	fd, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("open /dev/fuse: %w", err)
	}
	device := os.NewFile(uintptr(fd), "/dev/fuse")
	defer device.Close()
	mount, err := detachedFUSE(fd)
	if err != nil {
		return err
	}
	defer unix.Close(mount)
	log, err := memoryFile(nil)
	if err != nil {
		return err
	}
	defer log.Close()
	server := exec.Command(program, "-f", "-o", text, "/dev/fd/3")
	server.Stderr, server.ExtraFiles = log, append([]*os.File{device}, opened...)
	server.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Cloneflags: unix.CLONE_NEWNS}
	if err := server.Start(); err != nil {
		return err
	}
	_ = device.Close() // A server that fails must break the connection, not leave it hanging.
	if err := unix.Fstatfs(mount, new(unix.Statfs_t)); err != nil {
		said, _ := io.ReadAll(io.NewSectionReader(log, 0, 1024))
		return fmt.Errorf("%w: %s", err, strings.TrimSpace(string(said)))
	}
	return unix.MoveMount(mount, "", unix.AT_FDCWD, merged, unix.MOVE_MOUNT_F_EMPTY_PATH)
}

func detachedFUSE(device int) (int, error) {
	context, err := unix.Fsopen("fuse", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return -1, err
	}
	defer unix.Close(context)
	err = errors.Join(
		unix.FsconfigSetString(context, "source", "fuse-overlayfs"), unix.FsconfigSetString(context, "fd", fmt.Sprint(device)),
		unix.FsconfigSetString(context, "rootmode", "40000"), unix.FsconfigSetString(context, "user_id", "0"), unix.FsconfigSetString(context, "group_id", "0"),
		unix.FsconfigSetFlag(context, "default_permissions"), unix.FsconfigSetFlag(context, "allow_other"), unix.FsconfigCreate(context))
	if err != nil {
		return -1, err
	}
	return unix.Fsmount(context, unix.FSMOUNT_CLOEXEC, unix.MOUNT_ATTR_NODEV|unix.MOUNT_ATTR_NOSUID)
}

// memoryFile returns a file that holds data and is read from its start.
func memoryFile(data []byte) (*os.File, error) {
	fd, err := unix.MemfdCreate("karapace", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "memory")
	_, err = file.WriteAt(data, 0)
	return file, err
}
