package session

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
)

// The session's files in an environment's folder.
const (
	socketFile = "session.sock"
	// recordFile has the keeper's process id and start time. It is left only if the keeper was killed.
	recordFile = "session.pid"
	// membersFile is locked by whoever has the overlay. A keeper's lock belongs to the open file
	// and names no process. Release 0.1.0 has a POSIX lock for each command, joins the process
	// that a lock names, and so refuses to run beside a keeper.
	membersFile = "members"
)

// pollInterval is the pause while waiting for something that cannot be waited on.
const pollInterval = 5 * time.Millisecond

func pause(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(pollInterval):
		return nil
	}
}

// Folder is an environment's folder, open.
type Folder struct{ dir *os.File }

// OpenFolder opens one.
func OpenFolder(path string) (Folder, error) {
	dir, err := os.Open(path)
	return Folder{dir}, err
}

// Close also opens the gate.
func (f Folder) Close() {
	f.OpenGate()
	_ = f.dir.Close()
}

// path is short, whatever the store's: a socket's may have only 107 bytes.
func (f Folder) path(name string) string { return mounts.FDPath(f.dir.Fd()) + "/" + name }

// CloseGate lets one process at a time decide whether the overlay is free. Release 0.1.0 uses the same lock.
func (f Folder) CloseGate(ctx context.Context) error {
	for {
		if err := unix.Flock(int(f.dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) {
			return os.NewSyscallError("flock", err)
		}
		if err := pause(ctx); err != nil {
			return err
		}
	}
}

// OpenGate lets the next one in, although a child may share the descriptor.
func (f Folder) OpenGate() { _ = unix.Flock(int(f.dir.Fd()), unix.LOCK_UN) }

// Claim takes the overlay for as long as the file is open, or returns nil if someone has it. The gate is closed.
func (f Folder) Claim(ctx context.Context) (*os.File, error) {
	members, err := os.OpenFile(f.path(membersFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}

	err = unix.FcntlFlock(members.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return nil, members.Close()
	}
	if err == nil {
		err = f.awaitKilledKeeper(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, members.Close())
	}

	return members, nil
}

// OldCommand returns the supervisor of a command that release 0.1.0 started, if one runs.
// The id is 0 for one in another PID namespace.
func (f Folder) OldCommand() (pid int, found bool) {
	members, err := os.Open(f.path(membersFile))
	if err != nil {
		return 0, false
	}
	defer members.Close()

	probe := unix.Flock_t{Type: unix.F_WRLCK}
	err = unix.FcntlFlock(members.Fd(), unix.F_OFD_GETLK, &probe)

	return int(probe.Pid), err == nil && probe.Type == unix.F_RDLCK
}

// startTime tells a process from a later one with its id. It is "" for one that has ended.
func startTime(pid int) string {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	if len(fields) < 20 || fields[0] == "Z" && fields[17] == "1" {
		return ""
	}

	return fields[19]
}

func bootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return strings.TrimSpace(string(id))
}

func (f Folder) recordKeeper(pid int) {
	// On a full disk the session must still start, so that files can be deleted in it.
	_ = os.WriteFile(f.path(recordFile), fmt.Appendln(nil, pid, startTime(pid), bootID()), 0o600)
}

// Keeper returns the keeper's process id, if it is alive.
func (f Folder) Keeper() (pid int, alive bool) {
	var started, boot string
	record, _ := os.ReadFile(f.path(recordFile))
	_, err := fmt.Sscan(string(record), &pid, &started, &boot)

	return pid, err == nil && boot == bootID() && started == startTime(pid)
}

// Identity differs for each session that a folder has had.
func Identity(dir string) string {
	record, _ := os.ReadFile(dir + "/" + recordFile)
	return string(record)
}

// killedKeeperWait ends a wait that a stopped client prolongs, by not reaping its dead command.
const killedKeeperWait = 10 * time.Second

// awaitKilledKeeper waits for the processes of a session whose keeper was killed.
// The kernel closes its files first, then kills them, and lets it end last.
func (f Folder) awaitKilledKeeper(ctx context.Context) error {
	for deadline := time.Now().Add(killedKeeperWait); time.Now().Before(deadline); {
		if _, alive := f.Keeper(); !alive {
			break
		}
		if err := pause(ctx); err != nil {
			return err
		}
	}
	f.RemoveFiles()

	return nil
}

// RemoveFiles removes the socket and the record. The caller has the claim.
func (f Folder) RemoveFiles() {
	_ = os.Remove(f.path(socketFile))
	_ = os.Remove(f.path(recordFile))
}

// WasKilled reports whether a session's files are in a folder. With nothing running, they are those of a killed one.
func WasKilled(dir string) bool {
	_, err := os.Lstat(dir + "/" + socketFile)
	return err == nil
}

// Dial connects to the keeper.
func (f Folder) Dial() (channel.Channel, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: f.path(socketFile)})
	return channel.Channel{UnixConn: conn}, err
}

// Listen makes a listening socket that only its owner may use.
func Listen(path string) (*os.File, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	socket := os.NewFile(uintptr(fd), path)

	// The file gets the socket's mode.
	err = errors.Join(unix.Fchmod(fd, 0o600), unix.Bind(fd, &unix.SockaddrUnix{Name: path}))
	if err == nil {
		err = unix.Listen(fd, unix.SOMAXCONN)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("make the session's socket: %w", err), socket.Close())
	}

	return socket, nil
}
