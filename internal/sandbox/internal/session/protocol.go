// Package session finds, starts and talks to the session of an environment.
//
// A session is one process, the keeper, with the namespaces that all commands
// share. This package owns the files by which it is found and the messages that
// it takes. A keeper outlives upgrades of the programs, so the messages may gain
// fields and files, but none may change its meaning.
package session

import (
	"fmt"
	"time"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/idmap"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/porter"
	"karapace.org/karapace/internal/sandbox/internal/xproxy"
)

// KeeperRole is the first argument of the program when it is a keeper.
const KeeperRole = "karapace-session"

// DefaultGrace is how long a process has between TERM and KILL.
const DefaultGrace = 10 * time.Second

// The files that messages carry.
const (
	// With Start.
	Lease    channel.Name = "lease"
	Members  channel.Name = "members"
	Listener channel.Name = "listener"

	// With Joined. Stage is a tree of all that commands share; the others are namespaces.
	Stage        channel.Name = "stage"
	SessionUsers channel.Name = "session users"
	Processes    channel.Name = "processes"
	IPC          channel.Name = "ipc"
	Hostname     channel.Name = "hostname"
	Users        channel.Name = "users"
	RootUsers    channel.Name = "root users"
	Network      channel.Name = "network"

	// With Attach: the mount namespaces of a command and of its sudo, and what the keeper serves for it.
	Mounts        channel.Name = "mounts"
	RootMounts    channel.Name = "root mounts"
	SudoSocket    channel.Name = "sudo"
	DisplaySocket channel.Name = "display"
	Seccomp       channel.Name = "seccomp"
	HostSocket    channel.Name = "host"
	FUSESocket    channel.Name = "fuse"
	// Porter is the connection of a new one.
	Porter channel.Name = "porter"
	// Bundle is the view's file of certificates. An earlier keeper would write one named "bundle" anew.
	Bundle channel.Name = "filled bundle"
)

// The entries of the stage.
const (
	StageRoot   = "root"
	StageProc   = "proc"
	StagePts    = "pts"
	StageShm    = "shm"
	StageMqueue = "mqueue"
	// StageTmp is the /tmp of a read-only environment.
	StageTmp = "tmp"
	// StageEtc has copies of HostFiles, which follow the host's.
	StageEtc = "etc"
)

// StageVolume is the entry of the stage at which the session's i-th volume is mounted.
func StageVolume(i int) string { return fmt.Sprint("volume", i) }

// HostFiles are those in /etc that go with the host's network.
var HostFiles = []string{"resolv.conf", "hosts"}

// Start is the first message to a new keeper, from the client that started it.
type Start struct {
	Overlay mounts.Overlay
	Maps    idmap.Maps
	// Hostname is "" for the host's.
	Hostname string
}

// Request has one of its fields set. A command's connection sends Join, Attach and Leave, in that order.
type Request struct {
	Join   *Join
	Attach *Attach
	// Leave says that the command has ended. A connection's end means the same.
	Leave bool
	Stop  *Stop
	List  bool
}

// Join asks for the namespaces for a command.
type Join struct {
	// Grants stands for all that the command is given. Commands with the same share a user
	// namespace, and with different ones cannot reach into each other through /proc.
	Grants string
	// Choices is for a Person. Their commands with the same share a runtime folder, its
	// sockets and any private network. If it is empty, Grants counts for that too.
	Choices string
	Sockets []Socket
	// User is the environment's user to run as, if Person is nil.
	User string
	// OneUser gives the command no subordinate ids, although the session may have them. It is not for a Person.
	OneUser bool
	// Person is the host's user, for a command that runs as them and whose processes may stay.
	Person         *accounts.User
	PrivateNetwork bool
	// Terminals are those of the host that the command has.
	Terminals []Terminal
	// Grace is the time for what the command leaves behind.
	Grace time.Duration
}

// Socket is one of the host's, to be shown in a person's runtime folder.
type Socket struct {
	// Kind is the same for sockets that can stand in for each other.
	Kind string
	// Host has no links in it. Name is relative to the runtime folder.
	Host, Name string
	// Device and Inode tell the keeper whether it sees the same file as the client.
	Device, Inode uint64
}

// Terminal is a device file of the host.
type Terminal struct {
	Path          string
	Device, Inode uint64
}

// Attach announces a command's view of the files, before the command starts.
type Attach struct {
	// Person is added to the view's passwd and group files.
	Person  *accounts.User
	Display xproxy.Server
	// Login is for the porter.
	Login porter.Login
	// AddedBytes is how much of the end of Bundle is the host's certificates that the environment lacks.
	AddedBytes int
	// KeepOwners says that the keeper cannot answer the command's calls, so that its sudo must filter chown.
	KeepOwners bool
}

// Stop ends everything in the session.
type Stop struct{ Grace time.Duration }

// Reply answers a request. Any request may get Ended instead.
type Reply struct {
	Failure string
	// Ended says that the session is over, or is about to be.
	Ended bool

	Joined    Joined
	Processes []Process
	// Stopped counts the processes that Stop found, and Killed those that it had to kill.
	Stopped, Killed int
}

// Joined answers Join, and a connection to a view's sudo socket.
type Joined struct {
	SeveralUsers bool
	User         accounts.User
	// Runtime is the stage's folder for XDG_RUNTIME_DIR.
	Runtime string
	// Sockets are the names of those that the keeper shows there.
	Sockets []string
	// KeepOwners is Attach's, for sudo.
	KeepOwners bool
	// NeedsPorter says that the session has none, and can take one.
	NeedsPorter bool
	// Volumes are the paths inside of the stage's volumes, in the order of StageVolume.
	Volumes []string
	// LendsAccount says that sudo can ask to have the person in root's passwd and group files.
	LendsAccount bool
}

// Process is one that runs in a session.
type Process struct {
	// PID is its id inside.
	PID     int
	User    string
	Command []string
	// Stays is set for a process of `enter`.
	Stays bool
}
