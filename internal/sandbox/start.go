package sandbox

import (
	"context"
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
	// Inherited are descriptors beyond the standard streams that the command gets.
	Inherited []int
	// HostEnv has the client's variables, for the porter.
	HostEnv []string
	// KeepGroups leaves a person the host's groups, in place of any that the environment has put them in.
	KeepGroups bool
}

// launched is the launcher's answer.
type launched struct {
	// PID is the client's child, even after a failure, or 0.
	PID int
	// LeadsGroup says that the command has a process group of its own, and not the terminal.
	LeadsGroup bool
	Status     int
	Failure    string
}

// keeperConnection names the client's connection among a launcher's files.
const keeperConnection channel.Name = "keeper"

func enter(
	ctx context.Context, start session.Start, lease *os.File, join session.Join, meanwhile func(keeper int),
) (*session.Membership, error) {
	if !slices.Contains(confine.Architectures, runtime.GOARCH) {
		return nil, fmt.Errorf("environments run on %s, but not on %s; export this one and enter it another way",
			strings.Join(confine.Architectures, ", "), runtime.GOARCH)
	}

	return session.Enter(ctx, start, lease, join, meanwhile)
}

// starter starts one command as this process's child, through a launcher.
type starter struct {
	// streams is nil for this process's own.
	streams *[3]*os.File
	// inherited are further descriptors for the command.
	inherited []int

	// conn and launcher are set while a launcher waits for its message.
	conn     channel.Channel
	launcher int
	// users is the user namespace that it waits in.
	users os.FileInfo
}

// prepare starts the launcher while the keeper starts, or admits the command. After a failure, start tries again.
func (s *starter) prepare(keeper int) {
	s.discard()
	if users, err := os.Open(fmt.Sprintf("/proc/%d/ns/user", keeper)); err == nil {
		s.users, _ = users.Stat()
		s.conn, s.launcher, _ = startLauncher(users, s.streams, s.inherited)
		_ = users.Close()
	}
}

// discard ends a launcher that has not been used.
func (s *starter) discard() {
	if s.launcher != 0 {
		_ = s.conn.Close()
		reap(s.launcher)
		s.launcher = 0
	}
}

func (s *starter) start(member *session.Membership, l launch) (_ launched, err error) {
	defer member.Files.Close()
	defer s.discard()

	users := member.Files[session.SessionUsers]
	if joined, err := users.Stat(); err != nil || !os.SameFile(joined, s.users) {
		s.discard()
	}
	if s.launcher == 0 {
		if s.conn, s.launcher, err = startLauncher(users, s.streams, s.inherited); err != nil {
			return launched{}, err
		}
	}
	if member.Files[keeperConnection], err = member.Conn.File(); err != nil {
		return launched{}, err
	}
	conn, launcher := s.conn, s.launcher
	s.launcher = 0
	defer conn.Close()

	// A failure to send shows as the launcher's early end.
	l.Joined = member.Joined
	_ = channel.Send(conn, l, member.Files)
	answer, _, err := channel.Receive[launched](conn)
	if err != nil && s.streams != nil {
		// It may have started the command, which is then in its process group, and which nobody else can reap.
		// The keeper could not end before that.
		_ = unix.Kill(-launcher, unix.SIGKILL)
		defer reap(-launcher)
	}
	status, _ := rawexec.Wait(launcher)

	switch {
	case err != nil:
		return launched{}, &startError{max(status, statusFailed), "the command was ended before it started"}
	case answer.Failure == "":
		return answer, nil
	case answer.PID != 0:
		reap(answer.PID)
	}

	return launched{}, &startError{answer.Status, answer.Failure}
}

// startLauncher starts one as root of the session, in a copy of this process's mounts, where it finds the host's paths.
func startLauncher(sessionUsers *os.File, streams *[3]*os.File, passed []int) (channel.Channel, int, error) {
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
	for _, fd := range passed {
		program.Inherit(uintptr(fd))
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
