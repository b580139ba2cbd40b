package sandbox

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/confine"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// launch is the client's message to a launcher.
type launch struct {
	Spec
	Joined session.Joined
	// Unattended gives the command no terminal and a fixed umask.
	Unattended bool
}

// launched is the launcher's answer.
type launched struct {
	// PID is the client's child, even after a failure, or 0.
	PID     int
	Status  int
	Failure string
}

// keeperConnection names the client's connection among a launcher's files.
const keeperConnection channel.Name = "keeper"

func (s Spec) join() session.Join {
	join := session.Join{User: s.User, OneUser: s.OneUser, PrivateNetwork: s.NoNetwork, Grace: session.DefaultGrace}
	switch {
	case s.Person != nil:
		join.Person, join.Grants = &s.Person.Account, s.Person.Grants
	case s.NoNetwork:
		join.Grants = rand.Text() // Its loopback is its own.
	default:
		given := fmt.Sprintf("%#v %q %q %t %v %v %v",
			s.Binds, s.Hidden, s.Env, s.AbstractSockets, s.Display, s.Files, redirections())
		join.Grants = fmt.Sprintf("%x", sha256.Sum256([]byte(given)))
	}

	return join
}

// redirections identifies the files and folders among the standard streams, which /proc/PID/fd would reopen.
func redirections() (found []string) {
	for fd := range 3 {
		var stat unix.Stat_t
		_ = unix.Fstat(fd, &stat) // A stream that is closed is neither.
		if kind := stat.Mode & unix.S_IFMT; kind == unix.S_IFREG || kind == unix.S_IFDIR {
			found = append(found, fmt.Sprint(stat.Dev, stat.Ino))
		}
	}

	return found
}

func enter(ctx context.Context, start session.Start, lease *os.File, join session.Join) (*session.Membership, error) {
	if !slices.Contains(confine.Architectures, runtime.GOARCH) {
		return nil, fmt.Errorf("environments run on %s, but not on %s; export this one and enter it another way",
			strings.Join(confine.Architectures, ", "), runtime.GOARCH)
	}

	return session.Enter(ctx, start, lease, join)
}

// startCommand returns the process id of the command, which is this process's child. streams is nil for its own.
func startCommand(member *session.Membership, l launch, streams *[3]*os.File) (int, error) {
	defer member.Files.Close()

	conn, launcher, err := startLauncher(member.Files[session.SessionUsers], streams)
	if err != nil {
		return 0, err
	}
	defer conn.Close()

	if member.Files[keeperConnection], err = member.Conn.File(); err != nil {
		_ = conn.Close()
		reap(launcher)
		return 0, err
	}

	// A failure to send shows as the launcher's early end.
	l.Joined = member.Joined
	_ = channel.Send(conn, l, member.Files)
	answer, _, err := channel.Receive[launched](conn)
	if err != nil && streams != nil {
		// It may have started the command, which is then in its process group, and which nobody else can reap.
		// The keeper could not end before that.
		_ = unix.Kill(-launcher, unix.SIGKILL)
		defer reap(-launcher)
	}
	status, _ := rawexec.Wait(launcher)

	switch {
	case err != nil:
		return 0, &startError{max(status, statusFailed), "the command was ended before it started"}
	case answer.Failure == "":
		return answer.PID, nil
	case answer.PID != 0:
		reap(answer.PID)
	}

	return 0, &startError{answer.Status, answer.Failure}
}

// startLauncher starts one as root of the session, in a copy of this process's mounts, where it finds the host's paths.
func startLauncher(sessionUsers *os.File, streams *[3]*os.File) (channel.Channel, int, error) {
	rawexec.SealDescriptors()
	conn, theirs, err := channel.Pair()
	if err != nil {
		return conn, 0, err
	}
	defer theirs.Close()

	var program rawexec.Program
	if streams != nil {
		program.Detach()
		program.Streams(*streams)
	}
	program.Enter(sessionUsers)
	program.Unshare(unix.CLONE_NEWNS)
	session.ExecRole(&program, launcherRole, theirs)

	child, err := program.Start()
	if err != nil {
		return conn, 0, errors.Join(
			fmt.Errorf("the environment is running where this process cannot join it, such as in another container (%w); "+
				"leave it there first", err), conn.Close())
	}

	return conn, child.PID, nil
}
