// Package porter does on the host what a person's commands ask of it: it opens addresses and files, and runs programs.
//
// The keeper cannot, since it is in the session's namespaces. So `enter` starts one more process for the session,
// outside them, which ends when the keeper does. It holds no state: with each caller's connection the keeper
// sends the Login by which to serve it. This package also has the callers, xdg-open and host-exec.
//
// Invariant: nothing that a caller sends is trusted. What it may do is in the Login, which comes from `enter`.
package porter

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
	"karapace.org/karapace/internal/shellenv"
	"karapace.org/karapace/store/panics"
)

// Socket is where callers connect. Only the person can.
const Socket = "/dev/.karapace/host.sock"

// Caller names the connection that comes with a Login.
const Caller channel.Name = "caller"

// Login is what one `enter` allows its command, and the variables with which it was started on the host.
type Login struct {
	MayOpen, MayRun bool
	Env             []string
	// Shares come outer ones first.
	Shares []Share
	// Writable are the real paths of the host in which the environment may have put a program.
	Writable []string
}

// HasDisplay reports whether the login is one at a desktop.
func (l Login) HasDisplay() bool {
	host := shellenv.New(l.Env, "")
	return len(l.Env) > 0 && host.Get("DISPLAY")+host.Get("WAYLAND_DISPLAY") != ""
}

// Share is a file or folder of the host that the command has. Neither path has links in it.
type Share struct{ Host, Inside string }

// request has one of its fields set. A porter outlives upgrades, so messages may gain fields, but keep their meaning.
type request struct {
	Open *openRequest
	Run  *runRequest
}

// answer is the last message, unless it says that a program has started.
type answer struct {
	Started bool
	Status  int
	// Message is for the user.
	Message string
}

// serveKeeper serves the callers that the keeper passes on, until the keeper ends.
func serveKeeper() int {
	_ = os.WriteFile("/proc/self/comm", []byte(role), 0)
	rawexec.SealDescriptors()
	// Descriptor 0 stays taken, so that no file of a caller gets that number.
	input, _ := unix.FcntlInt(0, unix.F_DUPFD_CLOEXEC, 3)
	keeper, err := channel.FromFile(os.NewFile(uintptr(input), "keeper"))
	if err != nil {
		return 1
	}

	// What `enter` had ignored, as under nohup, the programs must not inherit.
	signal.Notify(make(chan os.Signal, 1), unix.SIGHUP, unix.SIGINT)

	ctx, endAll := context.WithCancel(context.Background())
	var serving panics.Group
	for {
		login, files, err := channel.Receive[Login](keeper)
		if err != nil {
			break
		}
		if caller, err := channel.FromFile(files.Take(Caller)); err == nil {
			serving.Go(func() error { return login.serve(ctx, caller) })
		}
	}

	endAll()
	_ = serving.Wait() // A caller that has gone needs no answer.

	return 0
}

func (l Login) serve(ctx context.Context, caller channel.Channel) error {
	defer caller.Close()
	defer context.AfterFunc(ctx, func() { _ = caller.Close() })()

	r, files, err := channel.Receive[request](caller)
	if err != nil {
		return nil
	}
	defer files.Close()

	var last answer
	switch {
	case r.Open != nil && l.MayOpen:
		last = l.open(*r.Open, files)
	case r.Run != nil && l.MayRun && len(r.Run.Command) > 0:
		last = l.run(*r.Run, files, caller)
	case r.Run != nil:
		last = answer{Status: statusRefused, Message: errNoHost.Error()}
	default:
		last = answer{Status: statusNotOpened, Message: errNoOpen.Error()}
	}
	_ = channel.Send(caller, last, nil)

	return nil
}

var (
	errNoHost = errors.New("the host's programs are out of reach; " +
		"`karapacectl enter --with host` turns that on, and --remember keeps it so")
	errNoOpen = errors.New("nothing can be opened on the host; `karapacectl enter --with open` turns that on")
)

// onHost returns the host's path of a shared file or folder. The open file proves that the caller can reach it.
func (l Login) onHost(inside string, file *os.File) (string, error) {
	theirs, err := file.Stat()
	for _, share := range slices.Backward(l.Shares) {
		if err != nil || !isWithin(inside, share.Inside) {
			continue
		}

		host := filepath.Join(share.Host, inside[len(share.Inside):])
		real, _ := filepath.EvalSymlinks(host)
		ours, err := os.Stat(host)
		if err == nil && real == host && isWithin(host, share.Host) && os.SameFile(ours, theirs) {
			return host, nil
		}
	}

	return "", fmt.Errorf("%s is only in the environment, and not on the host", inside)
}

func isWithin(path, root string) bool {
	return path == root || strings.HasPrefix(path, strings.TrimSuffix(root, "/")+"/")
}
