// Package sandbox runs a command on an environment's overlay, without privilege.
//
// Three processes take part. The client (Run) starts a supervisor, which is this
// program again, in the user and mount namespace that holds the overlay: a new
// one, or that of a supervisor which is already there. The supervisor starts
// bubblewrap as process 1 of a PID namespace, and that starts the command.
//
// Invariants: all commands of one environment share one mount of its overlay.
// When the command ends, or the client or the supervisor dies, the whole PID
// namespace goes. The supervisor gives up the lease only after that.
package sandbox

import (
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Spec is one command and its surroundings.
type Spec struct {
	Overlay Overlay
	// Command is empty for a shell.
	Command []string
	// Env holds NAME=VALUE; a later one wins.
	Env   []string
	Binds []Bind
	// Hidden are host paths that stay out of reach when a folder above them is bound.
	Hidden []string
	// WorkDir is where to start, relative to StartDir, which defaults to the home folder.
	WorkDir, StartDir string
	NoNetwork         bool
	// AbstractSockets lets the command reach those of the host.
	AbstractSockets bool
}

// The statuses of a command that never started. The last two are a shell's.
const (
	statusFailed        = 1
	statusNotExecutable = 126
	statusNotFound      = 127
)

// request is the client's first message to the supervisor. Signals follow it.
type request struct {
	Spec
	Bwrap string
	// Joined says that the overlay is mounted already.
	Joined bool
}

// ending is the supervisor's only message.
type ending struct {
	Status  int
	Failure string
}

// The supervisor's descriptors.
const (
	clientFD = 3 + iota
	leaseFD
	gateFD
	programFD
	userNamespaceFD
	mountNamespaceFD
)

// relayed are the signals that a command gets when they are sent to the client.
func relayed() chan os.Signal {
	signals := make(chan os.Signal, 16)
	for _, s := range []os.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2} {
		// What nohup has had ignored stays so for the command.
		if !signal.Ignored(s) {
			signal.Notify(signals, s)
		}
	}
	return signals
}

// Run runs a command with this process's standard streams, and returns its exit
// status, or 128 plus the signal that ended it. With an error, the status is the
// one to exit with. It ends the lease.
func Run(spec Spec, lease *os.File) (status int, err error) {
	if !slices.Contains(architectures, runtime.GOARCH) {
		return statusFailed, fmt.Errorf("run works on %s, but not on %s; export the environment and enter it another way", strings.Join(architectures, ", "), runtime.GOARCH)
	}
	bwrap, err := exec.LookPath("bwrap")
	if err != nil {
		return statusFailed, errors.New("run needs bwrap, which is not on PATH; install the bubblewrap package")
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return statusFailed, err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "supervisor"), os.NewFile(uintptr(pair[1]), "client")
	defer ours.Close()
	signals := relayed()
	defer signal.Stop(signals)
	defer keepForeground()()
	supervisor, joined, err := startSupervisor(spec.Overlay, theirs, lease)
	if _ = theirs.Close(); err != nil {
		return statusFailed, err
	}
	ended := make(chan ending, 1)
	go func() {
		var end ending
		if gob.NewDecoder(ours).Decode(&end) != nil {
			end = ending{statusFailed, fmt.Sprintf("the sandbox's supervisor ended early (%v); your changes are kept", supervisor.Wait())}
		}
		ended <- end
	}()
	// A failure to send shows as the supervisor's early end.
	messages := gob.NewEncoder(ours)
	_ = messages.Encode(request{spec, bwrap, joined})
	for {
		select {
		case s := <-signals:
			_ = messages.Encode(s.(syscall.Signal))
		case end := <-ended:
			// The supervisor is not waited for: its exit may unmount the overlay, which syncs the whole disk.
			if end.Failure != "" {
				return end.Status, errors.New(end.Failure)
			}
			return end.Status, nil
		}
	}
}

func startSupervisor(overlay Overlay, client, lease *os.File) (supervisor *exec.Cmd, joined bool, err error) {
	gate, err := overlay.closeGate()
	if err != nil {
		return nil, false, err
	}
	defer gate.Close()
	program, err := os.Open(self)
	if err != nil {
		return nil, false, err
	}
	defer program.Close()
	namespaces, err := overlay.namespaces()
	if err != nil {
		return nil, false, err
	}
	defer closeAll(namespaces)
	if joined = namespaces != nil; joined {
		// A Go program has threads, and so cannot enter a user namespace by itself.
		supervisor = exec.Command("nsenter", "--preserve-credentials",
			"--user="+fdPath(userNamespaceFD), "--mount="+fdPath(mountNamespaceFD), fdPath(programFD), supervisorRole)
	} else {
		supervisor = exec.Command(self, supervisorRole)
		supervisor.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNS,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		}
	}
	supervisor.Stdin, supervisor.Stdout, supervisor.Stderr, supervisor.Dir = os.Stdin, os.Stdout, os.Stderr, "/"
	supervisor.ExtraFiles = append([]*os.File{client, lease, gate, program}, namespaces...)
	switch err := supervisor.Start(); {
	case err == nil:
		return supervisor, joined, nil
	case joined:
		return nil, true, fmt.Errorf("join the running environment: %w; install the util-linux package", err)
	default:
		return nil, false, fmt.Errorf("make a user namespace: %w; %s", err, namespaceAdvice)
	}
}

const namespaceAdvice = "the system must allow unprivileged user namespaces: see the sysctls user.max_user_namespaces, " +
	"kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns"

const self = "/proc/self/exe"

func fdPath(fd uintptr) string { return fmt.Sprint("/proc/self/fd/", fd) }

func closeAll(files []*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}

// The first argument of this program when it is one of the sandbox's own processes.
const (
	supervisorRole = "karapace-sandbox"
	launcherRole   = "karapace-sandbox-launch"
)

// Any program that calls Run is started again in these roles, before its main.
func init() {
	if len(os.Args) == 2 && os.Args[1] == supervisorRole {
		supervise()
		os.Exit(0)
	}
	if len(os.Args) > 2 && os.Args[1] == launcherRole {
		fmt.Fprintln(os.Stderr, "karapacectl:", launch(os.Args[2] == "true", os.Args[3:]))
		os.Exit(statusFailed)
	}
}
