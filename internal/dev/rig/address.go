package rig

import (
	"fmt"
	"syscall"
	"testing"
)

// FreeAddress returns a loopback HOST:PORT that nothing listens on, and keeps it for the test until that ends.
//
// A socket stays bound to the port without listening. So the kernel gives the port to no other test
// while a server starts or restarts, and a server that sets SO_REUSEADDR, as all do, can still take it.
func FreeAddress(t testing.TB) string {
	t.Helper()
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	Check(t, err)
	t.Cleanup(func() { _ = syscall.Close(socket) })

	Check(t, syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	Check(t, syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))

	bound, err := syscall.Getsockname(socket)
	Check(t, err)
	return fmt.Sprint("127.0.0.1:", bound.(*syscall.SockaddrInet4).Port)
}
