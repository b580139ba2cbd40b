package keeper

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/owners"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// stage is a tmpfs that holds the mounts and folders that all commands share.
type stage struct {
	dir  string
	root *os.File
	// namespaces are those that all commands share.
	namespaces channel.Named
	// devices are the file systems whose files may have other owners, because they end with the session or are converted.
	devices []uint64
	// fuseServers has the mount of each fuse-overlayfs, by its process id.
	fuseServers map[int]string
}

// ttyGroup is the group of terminals in every distribution. Programs such as sshd insist on it.
const ttyGroup = 5

func (s *stage) path(name string) string { return s.dir + "/" + name }

func newStage(start session.Start) (*stage, error) {
	s := &stage{dir: start.Overlay.Dir + "/merged", namespaces: channel.Named{}, fuseServers: map[int]string{}}
	if err := mounts.Isolate(); err != nil {
		return nil, err
	}
	if err := mounts.New("proc", "/proc", ""); err != nil {
		return nil, fmt.Errorf("%w; inside a container, its own /proc must not be masked", err)
	}
	if start.Hostname != "" {
		if err := unix.Sethostname([]byte(start.Hostname)); err != nil {
			return nil, err
		}
	}

	if err := s.mountShared(start.Maps.Groups.Size() > ttyGroup); err != nil {
		return nil, err
	}
	if err := s.mountOverlay(start); err != nil {
		return nil, err
	}

	for name, file := range map[channel.Name]string{
		session.SessionUsers: "user", session.Processes: "pid", session.IPC: "ipc", session.Hostname: "uts",
	} {
		var err error
		if s.namespaces[name], err = os.Open("/proc/self/ns/" + file); err != nil {
			return nil, err
		}
	}

	for _, name := range []string{".", session.StageRoot, session.StagePts, session.StageMqueue} {
		device, _ := mounts.Identify(s.path(name))
		s.devices = append(s.devices, device)
	}

	return s, nil
}

func (s *stage) mountShared(hasTTYGroup bool) error {
	if err := mounts.New("tmpfs", s.dir, "mode=755"); err != nil {
		return err
	}

	for name, mode := range map[string]uint32{
		session.StageRoot: 0o755, session.StageProc: 0o755, session.StagePts: 0o755, session.StageMqueue: 0o755,
		session.StageEtc: 0o755, session.StageShm: 0o1777, session.StageTmp: 0o1777,
	} {
		if err := unix.Mkdir(s.path(name), mode); err != nil {
			return err
		}
	}

	terminals := "newinstance,ptmxmode=666,mode=620"
	if hasTTYGroup {
		terminals += fmt.Sprint(",gid=", ttyGroup)
	}
	_ = mounts.New("mqueue", s.path(session.StageMqueue), "") // A kernel may have no message queues.

	return errors.Join(
		mounts.New("proc", s.path(session.StageProc), ""),
		mounts.New("devpts", s.path(session.StagePts), terminals),
		// A terminal that comes later then appears to the commands that run already.
		unix.Mount("", s.path(session.StagePts), "", unix.MS_SHARED, ""))
}

func (s *stage) mountOverlay(start session.Start) (err error) {
	overlay, adopted := start.Overlay, owners.Adopted(start.Overlay.Adopted)
	if !start.Maps.Several() {
		owners.Forget(overlay.Dir)
	} else if overlay.Lowers, err = owners.Apply(overlay.Dir, overlay.Lowers, adopted); err != nil {
		return err
	}

	if err = s.mount(overlay, s.path(session.StageRoot)); err != nil {
		return err
	}
	s.root, err = os.Open(s.path(session.StageRoot))

	return err
}

func (s *stage) mount(overlay mounts.Overlay, target string) error {
	server, err := overlay.Mount(target, target+"-scratch")
	if server != 0 {
		s.fuseServers[server] = target
	}
	return err
}

// flush hands all written data to the FUSE servers, which die with the keeper.
func (s *stage) flush() {
	for _, target := range s.fuseServers {
		if mount, err := os.Open(target); err == nil {
			_ = unix.Syncfs(int(mount.Fd()))
			_ = mount.Close()
		}
	}
}

// open opens a path of the environment, whose links cannot lead out of it.
func (s *stage) open(path string, flags uint64) (*os.File, error) {
	how := &unix.OpenHow{Flags: flags | unix.O_CLOEXEC, Resolve: unix.RESOLVE_IN_ROOT | unix.RESOLVE_NO_MAGICLINKS}
	fd, err := unix.Openat2(int(s.root.Fd()), path, how)
	// A rename or a mount anywhere on the machine makes a path with ".." in it fail so.
	for tries := 0; errors.Is(err, unix.EAGAIN) && tries < 100; tries++ {
		fd, err = unix.Openat2(int(s.root.Fd()), path, how)
	}
	if err != nil {
		return nil, err
	}

	return os.NewFile(uintptr(fd), path), nil
}

// read returns a file of the environment, or "".
func (s *stage) read(path string) string {
	file, err := s.open(path, unix.O_RDONLY|unix.O_NONBLOCK)
	if err != nil {
		return ""
	}

	return accounts.Read(file)
}

// owns reports whether a file is the session's, and not one that the host shares.
func (s *stage) owns(file *os.File) bool {
	device, _ := mounts.Identify(mounts.FDPath(file.Fd()))
	if slices.Contains(s.devices, device) {
		return true
	}

	// Over layers on two file systems, an overlay's files have devices of their own.
	var theirs, ours unix.Statfs_t
	return unix.Fstatfs(int(file.Fd()), &theirs) == nil && unix.Fstatfs(int(s.root.Fd()), &ours) == nil &&
		theirs.Type == unix.OVERLAYFS_SUPER_MAGIC && theirs.Fsid == ours.Fsid
}

// namespaceID is a namespace's inode number.
type namespaceID uint64

func namespaceAt(path string) namespaceID {
	_, inode := mounts.Identify(path)
	return namespaceID(inode)
}

func namespaceOf(file *os.File) namespaceID { return namespaceAt(mounts.FDPath(file.Fd())) }
