package keeper

import (
	"errors"
	"net"
	"os"
	"path"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// sockets mounts the host's sockets in a runtime folder, and again when a server has made a new one.
// Nothing passes through the keeper, so descriptors and credentials work as on the host.
type sockets struct {
	dir   string
	watch *fileWatch
	// known has the newest first.
	known []session.Socket
}

// add returns the names of those that it can show.
func (s *sockets) add(wanted []session.Socket) (shown []string) {
	for _, socket := range wanted {
		device, inode := mounts.Identify(socket.Host)
		if device != socket.Device || inode != socket.Inode || s.show(socket.Name, socket.Host) != nil {
			continue
		}

		s.known = slices.DeleteFunc(s.known, func(old session.Socket) bool { return old.Name == socket.Name })
		s.known = slices.Insert(s.known, 0, socket)
		shown = append(shown, socket.Name)
	}
	s.follow()

	return shown
}

// follow shows under each name its own server, or else the newest of that kind which answers.
func (s *sockets) follow() {
	for _, socket := range s.known {
		s.watch.addAncestors(socket.Host)

		candidates := []string{socket.Host}
		for _, other := range s.known {
			if other.Kind == socket.Kind && other.Host != socket.Host {
				candidates = append(candidates, other.Host)
			}
		}

		// Asking starts a server that systemd keeps waiting, so it is done only where there is a choice.
		chosen := 0
		if len(candidates) > 1 {
			chosen = max(slices.IndexFunc(candidates, answers), 0)
		}
		// A dead one would keep gpg from starting an agent inside. Its return is another change.
		if s.show(socket.Name, candidates[chosen]) != nil {
			s.withdraw(socket.Name)
		}
	}
}

// withdraw removes a mount, and leaves any socket that a command has made in its place.
func (s *sockets) withdraw(name string) {
	folder, err := s.openFolder(path.Dir(name))
	if err != nil {
		return
	}
	defer unix.Close(folder)

	at := mounts.FDPath(uintptr(folder)) + "/" + path.Base(name)
	if unix.Unmount(at, unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW) == nil {
		_ = unix.Unlink(at)
	}
}

func answers(socket string) bool {
	conn, err := net.DialTimeout("unix", socket, time.Second)
	return err == nil && conn.Close() == nil
}

// show mounts a socket under a name. Commands can write to the runtime folder, and
// perhaps to the socket's, so it follows no link in either.
func (s *sockets) show(name, host string) error {
	tree, err := mounts.CloneExactly(host, false)
	if err != nil {
		return err
	}
	defer tree.Close()

	wanted, err := tree.Stat()
	if err != nil || wanted.Mode().Type() != os.ModeSocket {
		return errors.Join(unix.ENOTSOCK, err)
	}

	folder, err := s.openFolder(path.Dir(name))
	if err != nil {
		return err
	}
	defer unix.Close(folder)

	at := mounts.FDPath(uintptr(folder)) + "/" + path.Base(name)
	if shown, err := os.Lstat(at); err == nil && os.SameFile(shown, wanted) {
		return nil
	}

	// Removing the mount point takes the old mount from every view.
	_ = unix.Unmount(at, unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW)
	_ = unix.Unlink(at)
	if err := unix.Mknod(at, unix.S_IFREG|0o600, 0); err != nil {
		return err
	}

	return mounts.Attach(tree, at)
}

// openFolder makes one that is missing, for its owner alone, as gpg demands.
func (s *sockets) openFolder(name string) (int, error) {
	const flags = unix.O_PATH | unix.O_DIRECTORY | unix.O_NOFOLLOW | unix.O_CLOEXEC
	if name == "." {
		return unix.Open(s.dir, flags, 0)
	}

	parent, err := s.openFolder(path.Dir(name))
	if err != nil {
		return -1, err
	}
	defer unix.Close(parent)
	_ = unix.Mkdirat(parent, path.Base(name), 0o700) // It is usually there.

	return unix.Openat(parent, path.Base(name), flags, 0)
}
