package bus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"slices"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
)

// ErrNameTaken means that another daemon has the name on the bus.
var ErrNameTaken = errors.New("another karapaced already has the name " + dbusapi.BusName + " on this bus")

// JoinSystem is Join for a bus that users share, where polkit judges each caller.
func (s *Server) JoinSystem(address string) (lost <-chan struct{}, err error) {
	s.shared = true
	if lost, err = s.Join(address); err != nil && !errors.Is(err, ErrNameTaken) {
		err = fmt.Errorf(
			"%w; the system bus starts this daemon as the user karapace, "+
				"once `make install` or the package has put its policy in place", err)
	}
	return lost, err
}

// Join connects to the bus at address and takes the name. The returned channel closes if the bus goes away.
func (s *Server) Join(address string) (lost <-chan struct{}, err error) {
	s.presence.Lock()
	defer s.presence.Unlock()
	if s.leaving.Load() {
		return nil, dbusapi.Busy.With("karapaced is exiting")
	}
	l := newLink(s)
	l.address = address
	// Calls that the bus has queued for us come as soon as we have the name, so all must be ready by then.
	if l.conn, err = dbus.Connect(address, l.options()...); err != nil {
		return nil, fmt.Errorf("connect to the bus: %w", err)
	}
	l.start()
	if err := l.takeName(); err != nil {
		return nil, errors.Join(err, l.conn.Close())
	}
	return l.conn.Context().Done(), nil
}

func (l *link) takeName() error {
	reply, err := l.conn.RequestName(dbusapi.BusName, dbus.NameFlagDoNotQueue)
	if err == nil && reply != dbus.RequestNameReplyPrimaryOwner {
		return ErrNameTaken
	}
	return err
}

func (s *Server) buses() []*link {
	return slices.DeleteFunc(s.currentLinks(), func(l *link) bool { return !l.isBus() })
}

// BusAddress returns the address of a bus that the daemon is on, or "".
func (s *Server) BusAddress() string {
	if buses := s.buses(); len(buses) > 0 {
		return buses[0].address
	}
	return ""
}

// Leave gives up the name and the socket. When it returns, every call that was
// sent to this daemon by name has reached it, and later ones go to its successor.
func (s *Server) Leave() {
	s.presence.Lock()
	defer s.presence.Unlock()
	if !s.leaving.Swap(true) {
		s.withdraw()
	}
}

func (s *Server) withdraw() {
	if s.unlisten != nil {
		s.unlisten()
	}
	for _, l := range s.buses() {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		// Listeners match on the name, and would miss a signal that is sent after it has gone.
		l.flush(ctx)
		// The bus keeps order, so its answer comes after any call that it routed here before.
		_ = l.conn.BusObject().CallWithContext(ctx, busDriver+".ReleaseName", 0, dbusapi.BusName)
		cancel()
	}
}

// LeaveIfIdle calls announce and leaves, unless there is work. If a call turns out
// to have been on its way, the daemon takes the name back before it answers: the
// call may start a job, whose signals and Cancel go by that name, and no successor
// could have the store until it ends.
func (s *Server) LeaveIfIdle(announce func()) (left bool) {
	s.presence.Lock()
	defer s.presence.Unlock()
	s.gate.Lock()
	defer s.gate.Unlock()
	if s.daemon.Jobs.Held() {
		return false
	}
	announce()
	s.withdraw()
	if !s.daemon.Jobs.Held() {
		s.leaving.Store(true)
		return true
	}
	var err error
	for _, l := range s.buses() {
		err = errors.Join(err, l.takeName())
	}
	if s.unlisten != nil {
		err = errors.Join(err, s.listen())
	}
	if err != nil {
		slog.Warn("a late call keeps the daemon up, but not all clients can reach it", "error", err)
	}
	return false
}

func (s *Server) passGate() {
	s.gate.RLock()
	defer s.gate.RUnlock()
}

// inviteMember is between daemons, on the store's socket alone, and no part of the public interface.
const inviteMember = "org.karapace.Private.JoinBus"

// Invite asks the daemon that has a store to take the name on the bus at address.
func Invite(ctx context.Context, store, address string) error {
	root, err := os.Open(store)
	if err != nil {
		return err
	}
	defer root.Close()
	socket, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socketIn(root)})
	if err != nil {
		return err
	}
	defer socket.Close()
	_ = socket.SetDeadline(time.Now().Add(5 * time.Second))
	conn, err := dbus.DialUnix(socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.Auth(nil); err != nil {
		return err
	}
	return conn.Object(dbusapi.BusName, dbusapi.Path).CallWithContext(ctx, inviteMember, 0, address).Err
}

func (s *Server) invited(address string) error {
	s.presence.Lock()
	invitable := s.invitable
	s.presence.Unlock()
	if !invitable || address == "" {
		return dbusapi.Unauthorized.With("this karapaced stays off the bus")
	}
	// With the name taken, most likely by this daemon, the bus's callers have their answer.
	if _, err := s.Join(address); !errors.Is(err, ErrNameTaken) {
		return err
	}
	return nil
}
