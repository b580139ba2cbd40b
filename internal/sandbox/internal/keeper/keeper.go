// Package keeper is process 1 of a session.
//
// It mounts the overlay, hands the session's namespaces to each command's client,
// and holds the lease. It is root in the session's user namespace and sees the
// host, so no command runs in that namespace: each gets one below it.
//
// Invariants: the session ends when it has neither a client nor a process. The
// lease goes only after that, and after every file is the user's own again. If
// the keeper is killed, the kernel kills all else in the session. It only ever
// waits on descriptors, so an idle session uses no processor time.
package keeper

import (
	"net"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/owners"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/store/panics"
)

type keeper struct {
	start   session.Start
	stage   *stage
	volumes []volume
	// held are the lease and the claim on the overlay.
	held channel.Named
	// ended closes when those have been given up.
	ended chan struct{}
	// stops counts the Stop requests that wait for an answer.
	stops sync.WaitGroup
	loan  loan

	mu           sync.Mutex
	clients      map[*client]bool
	compartments map[string]*compartment
	commons      map[string]*commons
	views        map[*view]bool
	porter       *porterLine
	terminals    terminals
	files        *fileWatch
	refreshes    int
	closing      bool
	watching     bool
	shrinking    *time.Timer
}

// shrinkDelay is how long after a request the keeper returns its spare memory.
const shrinkDelay = time.Second

// Main runs a session to its end. first is the connection of the client that started it.
func Main(first channel.Channel) {
	unix.Umask(0)
	terminated := catchSignals()

	start, held, err := channel.Receive[session.Start](first)
	if err != nil {
		return
	}

	k := &keeper{
		start: start, held: held, ended: make(chan struct{}), shrinking: time.AfterFunc(shrinkDelay, debug.FreeOSMemory),
		clients: map[*client]bool{}, compartments: map[string]*compartment{}, views: map[*view]bool{},
		commons: map[string]*commons{},
	}
	listener, err := adoptListener(held.Take(session.Listener))
	if err == nil {
		k.stage, err = newStage(start)
	}
	if err == nil {
		err = k.mountVolumes()
	}
	if err != nil {
		k.release()
		_ = channel.Send(first, session.Reply{Failure: err.Error()}, nil)
		return
	}
	k.terminals.dir = k.stage.path(session.StagePts)
	k.mu.Lock()
	k.files = watchFiles(k.refreshFiles)
	k.followBundles()
	k.mu.Unlock()

	// It counts from now, so that another's quick command cannot end the session before it has joined.
	starter := &client{keeper: k, conn: first}
	k.clients[starter] = true
	panics.Go(starter.serve)
	panics.Go(func() {
		accept(listener, func(conn channel.Channel) { (&client{keeper: k, conn: conn}).serve() })
	})

	select {
	case <-terminated:
		k.stop(session.DefaultGrace)
	case <-k.ended:
	}
	k.stops.Wait()
}

// catchSignals reaps orphans, and keeps every signal but TERM from ending the session.
func catchSignals() (terminated chan os.Signal) {
	terminated, children := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(make(chan os.Signal, 1))
	signal.Notify(terminated, unix.SIGTERM)
	signal.Notify(children, unix.SIGCHLD)

	panics.Go(func() {
		for range children {
			for pid := 1; pid > 0; {
				pid, _ = unix.Wait4(-1, nil, unix.WNOHANG, nil)
			}
		}
	})

	return terminated
}

func adoptListener(file *os.File) (*net.UnixListener, error) {
	defer file.Close()

	listener, err := net.FileListener(file)
	if err != nil {
		return nil, err
	}
	local, ok := listener.(*net.UnixListener)
	if !ok {
		return nil, unix.ENOTSOCK
	}

	return local, nil
}

func accept(listener *net.UnixListener, serve func(channel.Channel)) {
	for {
		conn, err := listener.AcceptUnix()
		if err != nil {
			return
		}
		panics.Go(func() { serve(channel.Channel{UnixConn: conn}) })
	}
}

// settle ends the session if nothing is left in it, and otherwise makes sure that it will be asked again.
// leaving is a client that waits to hear which it was. The caller holds k.mu.
func (k *keeper) settle(leaving *client) {
	if k.closing {
		return
	}

	left := k.census(everything)
	k.dropViews(left)
	k.dropCompartments(left)
	switch {
	case len(k.clients) > 0:
	case len(left) == 0:
		k.closing = true
		k.end(leaving)
	case !k.watching:
		// The session cannot be empty before any one of them has ended.
		k.watching = true
		panics.Go(func() {
			left[0].await(time.Time{})

			k.mu.Lock()
			defer k.mu.Unlock()
			k.watching = false
			k.settle(nil)
		})
	}
}

// stop ends every process and then the session, whatever its clients do.
func (k *keeper) stop(grace time.Duration) (found, killed int) {
	k.mu.Lock()
	k.closing = true
	k.mu.Unlock()

	found, killed = k.terminate(everything, grace)

	k.mu.Lock()
	defer k.mu.Unlock()
	k.end(nil)

	return found, killed
}

// end tells the clients last, so that they find the lease gone. The caller holds k.mu.
func (k *keeper) end(leaving *client) {
	select {
	case <-k.ended:
		return
	default:
	}

	k.stage.flush()
	k.release()

	if leaving != nil {
		k.clients[leaving] = true
	}
	for c := range k.clients {
		c.reply(session.Reply{Ended: true}, nil)
	}
	close(k.ended)
}

func (k *keeper) release() {
	k.releaseVolumes()

	dir := k.start.Overlay.Dir
	if k.start.Maps.Several() {
		_ = owners.Release(dir) // After a failure the marker stays, and the daemon tries again and logs why.
	}

	if folder, err := session.OpenFolder(dir); err == nil {
		folder.RemoveFiles()
		folder.Close()
	}

	k.held.Close()
}
