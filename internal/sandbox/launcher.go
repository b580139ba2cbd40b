package sandbox

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/confine"
	"karapace.org/karapace/internal/sandbox/internal/porter"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
	"karapace.org/karapace/internal/sandbox/internal/relay"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// launcher is the process that prepares one command.
type launcher struct {
	launch
	// given are the session's files, and made those for the keeper.
	given, made channel.Named
	variables   map[string]string
	// hostProc stays in reach while the host's other mounts do not.
	hostProc *os.File
	// keeper stays open until this process exits, so that it cannot miss a command whose client has died.
	keeper channel.Channel
	// sharesFiles is set if the command can write to a file or folder of the host.
	sharesFiles bool
	hasFUSE     bool
	// certificates are those of the host that the environment lacks.
	certificates string
	login        porter.Login
	// groups are those that the environment has put a person in.
	groups []uint32
	answer launched
}

func launcherMain(client channel.Channel) {
	// A thread that has joined a PID namespace can start no other, and the runtime would die trying.
	// The lock that init holds does not prevent that. This one has a spare thread start them instead.
	runtime.LockOSThread()

	request, given, err := channel.Receive[launch](client)
	if err != nil {
		return
	}

	l := &launcher{launch: request, given: given, made: channel.Named{}}
	if l.answer.PID, err = l.run(); err != nil {
		l.answer.Status, l.answer.Failure = statusOf(err), err.Error()
	}
	_ = channel.Send(client, l.answer, nil) // If the client is dead, the keeper ends the command.
}

func (l *launcher) run() (pid int, err error) {
	umask := unix.Umask(0)
	if l.Unattended {
		umask = 0o022
	}

	if l.hostProc, err = os.Open("/proc"); err != nil {
		return 0, err
	}
	l.variables = l.environment()
	l.sharesFiles = slices.ContainsFunc(l.Binds, Bind.isWritable)

	command, err := l.buildView()
	if err != nil {
		return 0, err
	}
	if l.made[session.Mounts], err = l.lockMounts(l.given[session.Users]); err != nil {
		return 0, err
	}
	// Until exec the command has this process's descriptors, and a path through one of a host folder would lead out.
	_ = l.hostProc.Close()

	if err := l.confine(); err != nil {
		return 0, err
	}
	if err := l.attach(); err != nil {
		return 0, err
	}

	unix.Umask(umask)

	return l.start(command)
}

// lockMounts returns a copy of this mount namespace that belongs to a user namespace
// below this one. The kernel lets nobody there unmount anything or make it writable.
func (l *launcher) lockMounts(users *os.File) (*os.File, error) {
	var program rawexec.Program
	program.Enter(users)
	program.Unshare(unix.CLONE_NEWNS)
	program.Pause()

	holder, err := program.Start()
	if err != nil {
		return nil, err
	}
	defer holder.Kill()

	fd, err := unix.Openat(int(l.hostProc.Fd()), fmt.Sprint(holder.PID, "/ns/mnt"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open the command's mount namespace: %w", err)
	}

	return os.NewFile(uintptr(fd), "mounts"), nil
}

// confine restricts this thread, from which the command is forked.
func (l *launcher) confine() (err error) {
	if !l.AbstractSockets && !l.NoNetwork {
		if err := confine.HideAbstractSockets(); err != nil {
			return err
		}
	}
	if l.made[session.Seccomp], err = confine.Filter(l.Joined.SeveralUsers); err != nil {
		return err
	}

	// Before exec the command is a copy of this process, which others must not trace.
	return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
}

func (l *launcher) attach() (err error) {
	if l.keeper, err = channel.FromFile(l.given.Take(keeperConnection)); err != nil {
		return err
	}

	attach := session.Attach{KeepOwners: l.mustKeepOwners(), AddedBytes: len(l.certificates), Login: l.login}
	l.made[session.Porter] = l.given.Take(session.Porter)
	if l.Person != nil {
		attach.Person = &l.Person.Account
	}
	if l.Display != nil {
		attach.Display = l.Display.Server
	}

	reply, _, err := session.Ask(l.keeper, session.Request{Attach: &attach}, l.made)
	switch {
	case err != nil:
		return errKeeperKilled
	case reply.Ended:
		return errors.New("the environment was stopped before the command started")
	case reply.Failure != "":
		return errors.New(reply.Failure)
	}

	return nil
}

// start forks the command as a child of the client, which so waits for it and signals it as for any other.
func (l *launcher) start(c command) (int, error) {
	// This counts only for children, so it cannot be among the child's own calls.
	if err := unix.Setns(int(l.given[session.Processes].Fd()), unix.CLONE_NEWPID); err != nil {
		return 0, fmt.Errorf("join the session's processes: %w", err)
	}

	program := rawexec.Program{Clone: unix.CLONE_PARENT}
	for _, name := range []channel.Name{session.IPC, session.Hostname, session.Network, session.Users} {
		if namespace := l.given[name]; namespace != nil {
			program.Enter(namespace)
		}
	}
	program.Enter(l.made[session.Mounts])
	// Only root can give a file away, so for anyone else this is left to their sudo.
	isRoot := l.Person == nil || l.Person.UID == 0
	if l.mustKeepOwners() && isRoot && (l.Unattended || !confine.IsSystemManager(c.path)) {
		program.Filter(confine.OwnersFilter())
	}
	program.LimitCapabilities(confine.RootCapabilities)
	program.Chdir(c.dir)

	if user := l.Joined.User; l.isOtherUser() {
		program.Become(user.UID, user.GID, user.Groups)
	}
	if len(l.groups) > 1 {
		program.TryGroups(l.groups)
	}
	switch {
	case l.Unattended:
	case relay.NeedsOwnGroup(c.argv):
		program.TakeTerminal()
	case l.made[session.Seccomp] == nil:
		// Nobody could keep its kill(0, ...) from the host's members of the caller's group.
		program.LeadGroup()
		l.answer.LeadsGroup = true
	}
	program.Exec(c.path, c.argv, c.env)

	child, err := program.Start()
	if failure, ok := errors.AsType[*rawexec.Error](err); ok {
		return failure.PID, explainStart(failure, c)
	}
	if err != nil {
		return 0, err
	}

	return child.PID, nil
}

// mustKeepOwners reports whether the command could give the host's files away, with no keeper to prevent it.
func (l *launcher) mustKeepOwners() bool {
	return l.made[session.Seccomp] == nil && l.Joined.SeveralUsers && l.sharesFiles
}

// isOtherUser reports whether the command runs under one of the subordinate ids.
func (l *launcher) isOtherUser() bool {
	return l.Person == nil && l.Joined.SeveralUsers && (l.Joined.User.UID != 0 || l.Joined.User.GID != 0)
}

func explainStart(failure *rawexec.Error, c command) error {
	switch {
	case !failure.Exec && failure.Errno == unix.EINVAL:
		return fmt.Errorf("%w; that id may be past your range in /etc/subuid or /etc/subgid", failure)
	case !failure.Exec:
		return failure
	case failure.Errno == unix.ENOENT:
		return &startError{statusNotFound, c.argv[0] + ": it or its interpreter is not in the environment"}
	}

	return &startError{statusNotExecutable, fmt.Sprintf("%s cannot be executed: %v", c.argv[0], failure.Errno)}
}
