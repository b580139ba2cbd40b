package bus

import (
	"context"
	"log/slog"
	"os"
	"sync"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/store/panics"
)

const (
	busDriver = "org.freedesktop.DBus"
	// maxQueued signals may wait for a peer that does not read, such as a suspended client.
	maxQueued = 4096
)

// link is one connection: to a bus with many callers, or straight to one client.
type link struct {
	server *Server
	conn   *dbus.Conn
	// address is that of the bus, or "".
	address string
	ready   chan struct{}
	queue   chan outgoing

	mu      sync.Mutex
	watched map[string]chan struct{} // callers on a bus, until they leave it
}

// outgoing is a signal, or with sent a mark that all before it have gone.
type outgoing struct {
	path   dbus.ObjectPath
	member string
	body   []any
	sent   chan struct{}
}

func newLink(s *Server) *link {
	return &link{server: s, ready: make(chan struct{}), watched: map[string]chan struct{}{}}
}

func (l *link) isBus() bool { return l.address != "" }

// start begins serving on l.conn.
func (l *link) start() {
	l.queue = make(chan outgoing, maxQueued)
	if l.isBus() {
		departures := make(chan *dbus.Signal, 16)
		l.conn.Signal(departures)
		panics.Go(func() { l.noteDepartures(departures) })
	}
	l.server.mu.Lock()
	l.server.links[l] = struct{}{}
	l.server.mu.Unlock()
	close(l.ready)
	panics.Go(l.send)
}

func (l *link) send() {
	for {
		select {
		case out := <-l.queue:
			if out.sent != nil {
				close(out.sent)
			} else {
				l.sendSignal(out)
			}
		case <-l.conn.Context().Done():
			l.server.mu.Lock()
			defer l.server.mu.Unlock()
			delete(l.server.links, l)
			return
		}
	}
}

func (l *link) sendSignal(out outgoing) {
	if size := wireSize(out.body); size > maxBody {
		slog.Error("a signal is too large to send", "member", out.member, "bytes", size)
		return
	}
	// A broken connection ends the sender's loop, and Catch logs a panic.
	_ = panics.Catch(func() error { return l.conn.Emit(out.path, out.member, out.body...) })
}

// emit never lets one client hold up a job. Progress is dropped first; a client
// that is still not reading when the queue is full is hung up on.
func (l *link) emit(out outgoing, droppable bool) {
	if droppable && len(l.queue) > maxQueued/4 {
		return
	}
	select {
	case l.queue <- out:
	default:
		if !l.isBus() {
			panics.Go(func() { _ = l.conn.Close() })
			return
		}
		select {
		case l.queue <- out:
		case <-l.conn.Context().Done():
		}
	}
}

// flush waits until the queued signals have gone, and reports whether they have.
func (l *link) flush(ctx context.Context) bool {
	mark := outgoing{sent: make(chan struct{})}
	l.emit(mark, false)
	select {
	case <-mark.sent:
		return true
	case <-l.conn.Context().Done():
	case <-ctx.Done():
	}
	return false
}

func (l *link) close(ctx context.Context) {
	if l.flush(ctx) && l.isBus() {
		// A bus may drop what it has not yet read from a connection that closes.
		_ = l.conn.BusObject().CallWithContext(ctx, busDriver+".GetId", 0)
	}
	if ctx.Err() == nil {
		_ = l.conn.Close()
	}
}

// caller identifies the sender of a call.
func (l *link) caller(sender string) (jobs.Caller, error) {
	caller := jobs.Caller{UID: uint32(os.Geteuid()), Gone: func() <-chan struct{} { return l.departure(sender) }}
	if !l.server.shared {
		return caller, nil
	}
	err := l.conn.BusObject().Call(busDriver+".GetConnectionUnixUser", 0, sender).Store(&caller.UID)
	return caller, err
}

func departureOf(sender string) []dbus.MatchOption {
	return []dbus.MatchOption{
		dbus.WithMatchSender(busDriver),
		dbus.WithMatchMember("NameOwnerChanged"),
		dbus.WithMatchArg(0, sender),
	}
}

// departure returns a channel that closes when a caller disconnects.
func (l *link) departure(sender string) <-chan struct{} {
	if !l.isBus() {
		return l.conn.Context().Done()
	}
	l.mu.Lock()
	gone, known := l.watched[sender]
	if !known {
		gone = make(chan struct{})
		l.watched[sender] = gone
	}
	l.mu.Unlock()
	if !known {
		panics.Go(func() {
			// Subscribe first: it may leave between the two calls.
			var present bool
			if l.conn.AddMatchSignal(departureOf(sender)...) != nil ||
				l.conn.BusObject().Call(busDriver+".NameHasOwner", 0, sender).Store(&present) != nil || !present {
				l.departed(sender)
			}
		})
	}
	return gone
}

func (l *link) noteDepartures(signals <-chan *dbus.Signal) {
	for signal := range signals {
		var name, before, after string
		if signal.Sender == busDriver && dbus.Store(signal.Body, &name, &before, &after) == nil && after == "" {
			l.departed(name)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for sender, gone := range l.watched {
		close(gone)
		delete(l.watched, sender)
	}
}

func (l *link) departed(sender string) {
	l.mu.Lock()
	gone, known := l.watched[sender]
	delete(l.watched, sender)
	l.mu.Unlock()
	if known {
		close(gone)
		_ = l.conn.RemoveMatchSignal(departureOf(sender)...)
	}
}
