package session

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/idmap"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
)

// Self is this program, even after an upgrade has replaced its file.
const Self = "/proc/self/exe"

// Membership is a command's place in a session, which lasts at least as long as Conn is open.
type Membership struct {
	Conn channel.Channel
	Joined
	Files channel.Named
	// Keeper is the process id of a keeper that this process started, or 0.
	Keeper int
}

// Ask sends a request and reads its reply.
func Ask(conn channel.Channel, request Request, files channel.Named) (Reply, channel.Named, error) {
	// A keeper that has ended may have left a reply that says so.
	sendErr := channel.Send(conn, request, files)
	reply, received, err := channel.Receive[Reply](conn)
	if err != nil {
		return reply, nil, errors.Join(sendErr, err)
	}

	return reply, received, nil
}

var errOldCommand = errors.New("a command that Karapace 0.1.0 started is still running in this environment, and " +
	"cannot share a session; let it finish, or end it with `karapacectl stop`")

// Enter joins an environment's session, and starts it if there is none. A new keeper holds lease, which may be nil.
// meanwhile, unless it is nil, is called with the keeper's process id before each try to join.
func Enter(ctx context.Context, start Start, lease *os.File, join Join, meanwhile func(int)) (*Membership, error) {
	folder, err := OpenFolder(start.Overlay.Dir)
	if err != nil {
		return nil, err
	}
	defer folder.Close()

	for {
		m, err := folder.connect(ctx, start, lease)
		if err != nil {
			return nil, err
		}

		if m != nil {
			if keeper, alive := folder.Keeper(); alive && meanwhile != nil {
				meanwhile(keeper)
			}
			joined, err := m.join(ctx, join)
			if err != nil {
				return nil, err
			}
			if joined {
				return m, nil
			}
		}

		// The session is ending, or the daemon is cleaning up after one.
		if err := pause(ctx); err != nil {
			return nil, err
		}
	}
}

func (m *Membership) join(ctx context.Context, join Join) (joined bool, err error) {
	keepOpen := context.AfterFunc(ctx, func() { _ = m.Conn.Close() })
	reply, files, err := Ask(m.Conn, Request{Join: &join}, nil)
	if keepOpen() && err == nil && reply.Failure == "" && !reply.Ended {
		m.Joined, m.Files = reply.Joined, files
		return true, nil
	}

	files.Close()
	_ = m.Leave()
	switch {
	case ctx.Err() != nil:
		return false, ctx.Err()
	case reply.Failure != "":
		return false, errors.New(reply.Failure)
	case m.Keeper != 0:
		return false, errors.New("the environment's session was ended as it started; try again")
	}

	return false, nil
}

// Leave returns when what the command left behind has ended, and the session too if
// nothing else is in it. It fails if the keeper was killed.
func (m *Membership) Leave() error {
	defer m.Conn.Close()
	_, _, err := Ask(m.Conn, Request{Leave: true}, nil)

	return err
}

// connect returns nil while there is no keeper and the overlay is not free either.
func (f Folder) connect(ctx context.Context, start Start, lease *os.File) (*Membership, error) {
	if err := f.CloseGate(ctx); err != nil {
		return nil, err
	}
	defer f.OpenGate()

	if conn, err := f.Dial(); err == nil {
		return &Membership{Conn: conn}, nil
	}
	if _, found := f.OldCommand(); found {
		return nil, errOldCommand
	}

	members, err := f.Claim(ctx)
	if members == nil {
		return nil, err
	}
	defer members.Close()

	listener, err := Listen(f.path(socketFile))
	if err != nil {
		return nil, err
	}
	defer listener.Close()

	const namespaces = unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWIPC | unix.CLONE_NEWUTS
	keeper, err := StartAsRoot(KeeperRole, namespaces)
	if err != nil {
		f.RemoveFiles()
		return nil, err
	}
	f.recordKeeper(keeper.PID)

	// A failure to send shows as the keeper's early end.
	start.Maps = keeper.Maps
	_ = channel.Send(keeper.Conn, start, channel.Named{Lease: lease, Members: members, Listener: listener})

	return &Membership{Conn: keeper.Conn, Keeper: keeper.PID}, nil
}

// Helper is this program again, in a role, as root of a new user namespace.
type Helper struct {
	PID  int
	Conn channel.Channel
	Maps idmap.Maps
	// SingleBecause says why the namespace has only one user.
	SingleBecause error
}

// StartAsRoot starts a helper that has no terminal and no streams, with the
// user's subordinate ids if they can be had. It finds Conn's other end by RoleChannel.
func StartAsRoot(role string, namespaces uintptr) (Helper, error) {
	rawexec.SealDescriptors()

	maps, singleBecause := idmap.Subordinate()
	if singleBecause == nil {
		helper, err := startWithMaps(role, namespaces, maps)
		if err == nil {
			return helper, nil
		}
		singleBecause = err
	}

	helper, err := startWithMaps(role, namespaces, idmap.Single())
	if err != nil {
		return Helper{}, fmt.Errorf("make a user namespace: %w; %s", err, mounts.NamespaceAdvice)
	}
	helper.SingleBecause = singleBecause

	return helper, nil
}

func startWithMaps(role string, namespaces uintptr, maps idmap.Maps) (Helper, error) {
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return Helper{}, err
	}
	defer null.Close()

	conn, theirs, err := channel.Pair()
	if err != nil {
		return Helper{}, err
	}
	defer theirs.Close()

	// A program keeps its capabilities only if it is root, and so has its maps, when it is executed.
	program := rawexec.Program{Clone: unix.CLONE_NEWUSER | namespaces}
	program.Detach()
	program.Pause()
	program.Streams([3]*os.File{null, null, null})
	program.Chdir("/")
	ExecRole(&program, role, theirs)

	child, err := program.Start()
	if err == nil {
		if err = maps.Apply(child.PID); err != nil {
			child.Kill()
		} else {
			err = child.Resume()
		}
	}
	if err != nil {
		return Helper{}, errors.Join(err, conn.Close())
	}

	return Helper{PID: child.PID, Conn: conn, Maps: maps}, nil
}

// ExecRole ends a program with this one in a role. Of the variables it gets only PATH, to find fuse-overlayfs.
func ExecRole(program *rawexec.Program, role string, conn *os.File) {
	program.Inherit(conn.Fd())
	variables := []string{"PATH=" + os.Getenv("PATH"), "GOMAXPROCS=2"}
	program.Exec(Self, []string{"karapace", role, fmt.Sprint(conn.Fd())}, variables)
}

// RoleChannel returns the channel of a process that ExecRole started in this role.
func RoleChannel(role string) (conn channel.Channel, inRole bool) {
	if len(os.Args) != 3 || os.Args[0] != "karapace" || os.Args[1] != role {
		return channel.Channel{}, false
	}
	_ = os.WriteFile("/proc/self/comm", []byte(role), 0)

	fd, err := strconv.Atoi(os.Args[2])
	if err == nil {
		conn, err = channel.FromFile(os.NewFile(uintptr(fd), "channel"))
	}

	return conn, err == nil
}
