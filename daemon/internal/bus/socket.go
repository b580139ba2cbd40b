package bus

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/panics"
)

// Listen serves the store's socket, for the store's owner alone. Holding the
// store's lock makes it safe to replace a socket that a killed daemon left.
// invitable lets Invite bring the daemon onto a bus.
func (s *Server) Listen(invitable bool) error {
	s.presence.Lock()
	defer s.presence.Unlock()
	s.invitable = invitable
	return s.listen()
}

func (s *Server) listen() error {
	root, err := os.Open(s.daemon.Jobs.StoreRoot())
	if err != nil {
		return err
	}
	path := socketIn(root)
	_ = os.Remove(path)
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		return errors.Join(fmt.Errorf("listen on %s/%s: %w", root.Name(), dbusapi.SocketName, err), root.Close())
	}
	s.unlisten = sync.OnceFunc(func() {
		_ = listener.Close() // This removes the socket, through root.
		_ = root.Close()
	})
	panics.Go(func() {
		for {
			client, err := listener.AcceptUnix()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				time.Sleep(100 * time.Millisecond) // Out of descriptors, for now.
				continue
			}
			panics.Go(func() { s.serveClient(client) })
		}
	})
	return nil
}

// socketIn goes through the descriptor, because a socket's path may have 107 bytes and a store's may have more.
func socketIn(root *os.File) string {
	return fmt.Sprintf("/proc/self/fd/%d/%s", root.Fd(), dbusapi.SocketName)
}

// serveClient joins a client to a connection of our own. godbus speaks only the
// client's side of authentication, so we play the server to both ends, and then
// pass their messages through.
func (s *Server) serveClient(client *net.UnixConn) {
	defer client.Close()
	if !isOwner(client) || authenticate(client) != nil {
		return
	}
	near, far, err := socketPair()
	if err != nil {
		return
	}
	defer far.Close()
	l := newLink(s)
	if l.conn, err = dbus.DialUnix(near, l.options()...); err != nil {
		_ = near.Close()
		return
	}
	defer l.conn.Close()
	authenticated := make(chan error, 1)
	panics.Go(func() { authenticated <- panics.Catch(func() error { return l.conn.Auth(nil) }) })
	if authenticate(far) != nil || <-authenticated != nil {
		return
	}
	l.start()
	panics.Go(func() { relay(client, far) })
	s.relays.Add(1)
	defer s.relays.Add(-1)
	relay(far, client)
}

func isOwner(client *net.UnixConn) (owner bool) {
	if raw, err := client.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
			owner = err == nil && int(peer.Uid) == os.Geteuid()
		})
	}
	return owner
}

func socketPair() (near, far *net.UnixConn, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	var ends [2]*net.UnixConn
	for i, fd := range fds {
		file := os.NewFile(uintptr(fd), "socket")
		conn, connErr := net.FileConn(file)
		ends[i], _ = conn.(*net.UnixConn)
		err = errors.Join(err, connErr, file.Close())
	}
	return ends[0], ends[1], err
}

// authenticate is the server's side of the EXTERNAL exchange, for a peer whose user is already known.
func authenticate(conn *net.UnixConn) error {
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	for {
		line, err := readLine(conn)
		if err != nil {
			return err
		}
		answer := "ERROR"
		line = strings.TrimPrefix(line, "\x00")
		switch {
		case line == "BEGIN":
			return conn.SetDeadline(time.Time{})
		case line == "AUTH EXTERNAL":
			answer = "DATA"
		case strings.HasPrefix(line, "AUTH EXTERNAL ") || strings.HasPrefix(line, "DATA"):
			answer = "OK " + fmt.Sprintf("%032x", os.Getpid())
		case strings.HasPrefix(line, "AUTH"):
			answer = "REJECTED EXTERNAL"
		case line == "NEGOTIATE_UNIX_FD":
			answer = "AGREE_UNIX_FD"
		}
		if _, err := io.WriteString(conn, answer+"\r\n"); err != nil {
			return err
		}
	}
}

// readLine reads no byte past the line, since a message may follow it.
func readLine(r io.Reader) (string, error) {
	line := make([]byte, 256)
	for n := range line {
		if _, err := io.ReadFull(r, line[n:n+1]); err != nil {
			return "", err
		}
		if line[n] == '\n' {
			return strings.TrimSuffix(string(line[:n]), "\r"), nil
		}
	}
	return "", errors.New("an authentication line is too long")
}
