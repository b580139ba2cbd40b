// Package sandbox runs commands on an environment's overlay, without privilege.
//
// All commands of an environment are in one session: one mount of the overlay,
// one PID and IPC namespace and one set of terminals, which a keeper holds as
// process 1. For each command the client starts a launcher. That builds the
// command's view of the files, starts the command as the client's own child,
// and exits. Keeper and launcher are this program again; see roles.go.
//
// Invariants: a command reaches nothing of the host but what its Spec names.
// Unless it is a Person's, all that it started ends when it or its client does.
package sandbox

import (
	"context"
	"errors"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/confine"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/porter"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
	"karapace.org/karapace/internal/sandbox/internal/relay"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/internal/sandbox/internal/sudo"
	"karapace.org/karapace/internal/shellenv"
)

// Overlay is an environment's file system, as a lease describes it.
type Overlay = mounts.Overlay

// Volume is a folder that is mounted into it.
type Volume = mounts.Volume

// Account is a user of the host.
type Account = accounts.User

// HostAccount describes whoever runs this program.
func HostAccount() Account { return accounts.HostUser() }

// OwnDir is a folder inside that is each command's own and in memory, so that nothing in it is ever a change.
const OwnDir = "/dev/.karapace"

// LocaleDir is for locales that the host lends.
const LocaleDir = sudo.LentLocales

// Spec is one command and its surroundings.
type Spec struct {
	Overlay Overlay
	// Command is empty for a shell.
	Command []string
	// Env holds NAME=VALUE; a later one wins.
	Env   []string
	Binds []Bind
	// Files are made in memory, by their paths inside, for the command's user alone to read.
	Files map[string][]byte
	// Hidden are host paths that stay out of reach when a folder above them is bound.
	Hidden []string
	// WorkDir is where to start, relative to StartDir, which defaults to the home folder.
	WorkDir, StartDir string
	// StartAlias is the caller's own spelling of StartDir, which is preferred if it leads there.
	StartAlias string
	NoNetwork  bool
	// AbstractSockets lets the command reach those of the host.
	AbstractSockets bool
	// Display is the host's X11 display to pass on, if any.
	Display *Display
	// Authorities are trusted beside the environment's own, if there is a network.
	Authorities shellenv.Authorities
	// User is a user of the environment to run as, by name or number. The default is root.
	User string
	// OneUser makes every file the command's own, and a change of user or owner do nothing, as if there were no range.
	OneUser bool
	// Person runs the command as the host's user instead.
	Person *Person

	// preliminary leaves the caller's further descriptors to a later command.
	preliminary bool
}

// CanHideAbstractSockets reports whether a command that shares the host's
// network can be kept from its abstract sockets, which no mount hides.
func CanHideAbstractSockets() bool { return confine.CanHideAbstractSockets() }

// The statuses of a command that never started. The last two are a shell's.
const (
	statusFailed        = 1
	statusNotExecutable = 126
	statusNotFound      = 127
)

// startError is a failure with an exit status of its own.
type startError struct {
	status  int
	message string
}

func (e *startError) Error() string { return e.message }

func statusOf(err error) int {
	if own, ok := errors.AsType[*startError](err); ok {
		return own.status
	}

	return statusFailed
}

var errKeeperKilled = errors.New("the environment's session was killed; your changes are kept")

// Run runs a command with this process's standard streams, and returns its exit
// status, or 128 plus the signal that ended it. With an error, the status is the
// one to exit with. Run closes lease.
func Run(spec Spec, lease *os.File) (status int, err error) {
	signals := relay.New()
	defer signals.Close()
	defer relay.KeepForeground()()

	spec.Env = append(terminalVariables(), spec.Env...)
	request := launch{Spec: spec}
	if spec.Person != nil {
		request.Inherited, request.KeepGroups = inherited, spec.needsHostGroups()
	}
	if spec.preliminary {
		request.Inherited = nil
	}
	join := spec.join(request.Inherited)
	join.Terminals = terminals()
	ctx, stop := signal.NotifyContext(context.Background(), unix.SIGINT, unix.SIGTERM)
	command := starter{inherited: request.Inherited}
	defer command.discard()
	member, err := enter(ctx, session.Start{Overlay: spec.Overlay}, lease, join, command.prepare)
	stop()
	// The keeper has a lease of its own, and with this one gone the state follows the session exactly.
	_ = lease.Close()
	if errors.Is(err, context.Canceled) {
		return 128 + int(unix.SIGINT), errors.New("cancelled")
	}
	if err != nil {
		return statusFailed, err
	}

	if spec.Person != nil && (spec.Person.MayOpen || spec.Person.MayRun) {
		request.HostEnv = os.Environ()
		if member.NeedsPorter {
			member.Files[session.Porter], _ = porter.Start() // Without one, its callers say that nobody answers.
		}
	}

	started, err := command.start(member, request)
	if err != nil {
		_ = member.Leave()
		return statusOf(err), err
	}
	// A reader of one of these pipes waits for the command to close it.
	for _, fd := range request.Inherited {
		_ = unix.Close(fd)
	}

	wait := signals.Wait
	if started.LeadsGroup {
		wait = signals.WaitForGroup
	}
	if status, err = wait(started.PID); err != nil {
		return statusFailed, errors.Join(err, member.Leave())
	}

	left := make(chan error, 1)
	go func() { left <- member.Leave() }()
	for {
		select {
		case err := <-left:
			if err != nil {
				return statusFailed, errKeeperKilled
			}
			return status, nil

		case s := <-signals.Signals:
			// Whoever is impatient may go, and the keeper finishes. The signal that ended the command is not that.
			if s == unix.SIGINT && status != 128+int(unix.SIGINT) {
				return status, nil
			}
		}
	}
}

// EndAsInterrupted is for when Ctrl-C has ended a command, so that the user's shell ends a loop round it too.
func EndAsInterrupted() { relay.EndAsInterrupted() }

// terminalVariables describe the caller's terminal.
func terminalVariables() (variables []string) {
	for _, name := range []string{"TERM", "COLORTERM", "NO_COLOR"} {
		if value, set := os.LookupEnv(name); set {
			variables = append(variables, name+"="+value)
		}
	}

	return variables
}

// terminals lists those among the standard streams.
func terminals() (found []session.Terminal) {
	for fd := range 3 {
		var stat unix.Stat_t
		if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err != nil || unix.Fstat(fd, &stat) != nil {
			continue
		}

		// /dev/tty means each process's own, and the command has that name already.
		if path, err := os.Readlink(mounts.FDPath(uintptr(fd))); err == nil && path != "/dev/tty" {
			device := uint64(stat.Dev) //nolint:unconvert // Dev is narrower on some machines.
			found = append(found, session.Terminal{Path: path, Device: device, Inode: stat.Ino})
		}
	}

	return found
}

// reap waits for a child whose status is of no interest.
func reap(pid int) { _, _ = rawexec.Wait(pid) }
