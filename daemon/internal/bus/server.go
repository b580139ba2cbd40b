// Package bus binds the daemon's operations to D-Bus: on a message bus, and on a
// socket in the store for clients that have no bus. Both get the same objects.
//
// Every call passes through one dispatcher, which authorises it, decodes its
// arguments into typed values, closes descriptors that no job has taken, turns a
// panic into an error, and keeps the daemon from exiting until it has answered.
package bus

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/daemon/internal/ops"
	"karapace.org/karapace/dbusapi"
)

// Server is the daemon as D-Bus sees it.
type Server struct {
	daemon *ops.Daemon
	// authorizer is nil on a user's own bus, where every caller is that user.
	authorizer Authorizer
	onDemand   bool
	// interfaces are those of the main object, by name.
	interfaces map[string]methods
	jobMethods methods

	leaving atomic.Bool
	calls   atomic.Int64 // received and not yet answered
	relays  atomic.Int64 // that may still hold bytes for a client of the socket

	mu       sync.Mutex
	links    map[*link]struct{}
	bus      *link
	unlisten func()
}

// NewServer returns a server that is not yet reachable. onDemand is for DaemonInfo.
func NewServer(daemon *ops.Daemon, onDemand bool) *Server {
	s := &Server{daemon: daemon, onDemand: onDemand, links: map[*link]struct{}{}}
	s.interfaces = map[string]methods{dbusapi.Interface: s.storeMethods()}
	s.addWorkspace()
	s.addBundles()
	s.jobMethods = methods{"Cancel": {Read, s.cancel}}
	daemon.Observe(signals{s})
	return s
}

// ErrNameTaken means that another daemon has the name on the bus.
var ErrNameTaken = errors.New("another karapaced already has the name " + dbusapi.BusName + " on this bus")

// Join connects to the bus at address and takes the name. authorize, which may be
// nil, is given the connection and returns the judge of its callers. The
// returned channel closes if the bus goes away.
func (s *Server) Join(address string, authorize func(*dbus.Conn) Authorizer) (lost <-chan struct{}, err error) {
	l := newLink(s)
	// Calls that the bus has queued for us come as soon as we have the name, so all must be ready by then.
	if l.conn, err = dbus.Connect(address, l.options()...); err != nil {
		return nil, fmt.Errorf("connect to the bus: %w", err)
	}
	if authorize != nil {
		s.authorizer = authorize(l.conn)
	}
	l.start(true)
	reply, err := l.conn.RequestName(dbusapi.BusName, dbus.NameFlagDoNotQueue)
	if err == nil && reply != dbus.RequestNameReplyPrimaryOwner {
		err = ErrNameTaken
	}
	if err != nil {
		return nil, errors.Join(err, l.conn.Close())
	}
	s.bus = l
	return l.conn.Context().Done(), nil
}

// Leave gives up the name and the socket. When it returns, every call that was
// sent to this daemon by name has reached it, and later ones go to its successor.
func (s *Server) Leave() {
	s.leaving.Store(true)
	if s.unlisten != nil {
		s.unlisten()
	}
	if s.bus != nil {
		// The bus keeps order, so its answer comes after any call that it routed here before.
		_, _ = s.bus.conn.ReleaseName(dbusapi.BusName)
	}
}

// Close waits for the calls in progress, sends the signals that are queued, and hangs up.
func (s *Server) Close(ctx context.Context) {
	drain := func(pending *atomic.Int64) {
		for pending.Load() > 0 && ctx.Err() == nil {
			time.Sleep(time.Millisecond)
		}
	}
	drain(&s.calls)
	for _, l := range s.currentLinks() {
		l.close(ctx)
	}
	drain(&s.relays)
}

func (s *Server) currentLinks() []*link {
	s.mu.Lock()
	defer s.mu.Unlock()
	links := make([]*link, 0, len(s.links))
	for l := range s.links {
		links = append(links, l)
	}
	return links
}
