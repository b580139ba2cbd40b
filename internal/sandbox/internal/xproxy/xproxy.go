// Package xproxy passes X11 connections from a session on to the host's server.
//
// A socket that is merely shared is not enough. The extension MIT-SHM names
// memory by its id in the client's IPC namespace, where the server cannot find
// it, so the proxy makes the extension look absent. It also presents the host's
// cookie, which so stays outside. It keeps no more than one read of a connection.
package xproxy

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/store/panics"
)

// Server is a display of the host.
type Server struct {
	// Socket is its file, which is tried as an abstract name too.
	Socket string
	// Cookie is its MIT-MAGIC-COOKIE-1, if it has one.
	Cookie []byte
}

const (
	cookieScheme = "MIT-MAGIC-COOKIE-1"
	bufferSize   = 64 << 10
	// maxFiles is the most descriptors that the kernel passes in one message.
	maxFiles = 253
)

// Serve passes each client on to the server that is current then, until the listener is closed.
func Serve(listener *net.UnixListener, current func() Server) {
	for {
		client, err := listener.AcceptUnix()
		if err != nil {
			return
		}
		panics.Go(func() { current().connect(client) })
	}
}

// Exists reports whether the server's socket is there. A connection to find out could make the server reset itself.
func (s Server) Exists() bool {
	_, err := os.Stat(s.Socket)
	return err == nil
}

func (s Server) dial() (*net.UnixConn, error) {
	server, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: s.Socket})
	if err != nil {
		return net.DialUnix("unix", nil, &net.UnixAddr{Name: "@" + s.Socket})
	}

	return server, nil
}

func (s Server) connect(client *net.UnixConn) {
	defer client.Close()

	greeting, order, err := s.readGreeting(client)
	if err != nil {
		return
	}

	server, err := s.dial()
	if err != nil {
		return
	}
	defer server.Close()

	if _, err := server.Write(greeting); err != nil {
		return
	}

	panics.Go(func() {
		defer server.CloseWrite() //nolint:errcheck // It fails only if the server has gone.
		forward(server, client, (&requests{order: order}).rewrite)
	})
	forward(client, server, func(data []byte) int { return len(data) })
}

func padded(length int) int { return (length + 3) &^ 3 }

// readGreeting returns the client's first message with the host's cookie in it.
func (s Server) readGreeting(client io.Reader) ([]byte, binary.ByteOrder, error) {
	head := make([]byte, 12)
	if _, err := io.ReadFull(client, head); err != nil {
		return nil, nil, err
	}

	var order binary.ByteOrder
	switch head[0] {
	case 'l':
		order = binary.LittleEndian
	case 'B':
		order = binary.BigEndian
	default:
		return nil, nil, errors.New("not an X11 client")
	}

	credentials := make([]byte, padded(int(order.Uint16(head[6:])))+padded(int(order.Uint16(head[8:]))))
	if _, err := io.ReadFull(client, credentials); err != nil {
		return nil, nil, err
	}

	if s.Cookie != nil {
		order.PutUint16(head[6:], uint16(len(cookieScheme)))
		order.PutUint16(head[8:], uint16(len(s.Cookie)))
		credentials = make([]byte, padded(len(cookieScheme))+padded(len(s.Cookie)))
		copy(credentials, cookieScheme)
		copy(credentials[padded(len(cookieScheme)):], s.Cookie)
	}

	return append(head, credentials...), order, nil
}

// forward copies bytes and descriptors. inspect may change the bytes, and says how many of them can go now.
func forward(to, from *net.UnixConn, inspect func([]byte) int) {
	buffer, control := make([]byte, bufferSize), make([]byte, unix.CmsgSpace(4*maxFiles))
	var files []*os.File
	defer func() { channel.CloseAll(files) }()

	for held := 0; ; {
		n, controlSize, _, _, err := from.ReadMsgUnix(buffer[held:], control)
		if err != nil {
			return
		}
		files = append(files, channel.Files(control[:controlSize])...)

		data := buffer[:held+n]
		ready := inspect(data)
		if ready > 0 {
			if err := write(to, data[:ready], files); err != nil {
				return
			}
			channel.CloseAll(files)
			files = nil
		}
		held = copy(buffer, data[ready:])
	}
}

func write(to *net.UnixConn, data []byte, files []*os.File) error {
	rights, err := channel.Rights(files)
	if err != nil {
		return err
	}

	n, _, err := to.WriteMsgUnix(data, rights, nil)
	if err == nil && n < len(data) {
		_, err = to.Write(data[n:])
	}

	return err
}
