// Package bus binds the daemon's operations to D-Bus: on a message bus, and on a
// socket in the store for clients that have no bus. Both get the same objects.
//
// Every call passes through one dispatcher, which authorises it, decodes its
// arguments into typed values, closes descriptors that no job has taken, turns a
// panic into an error, and keeps the daemon from exiting until it has answered.
package bus

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"karapace.org/karapace/daemon/internal/assembly"
	"karapace.org/karapace/dbusapi"
)

// Server is the daemon as D-Bus sees it.
type Server struct {
	daemon *assembly.Daemon
	// shared is true on the system bus. On a user's own, every caller is that user.
	shared   bool
	onDemand bool
	// interfaces are those of the main object, by name.
	interfaces map[string]methods
	jobMethods methods

	// gate holds calls back while the daemon finds out whether it can leave.
	gate sync.RWMutex
	// presence orders joining and leaving, and guards unlisten and invitable.
	presence  sync.Mutex
	unlisten  func()
	invitable bool

	leaving atomic.Bool
	calls   atomic.Int64 // received and not yet answered
	relays  atomic.Int64 // that may still hold bytes for a client of the socket

	mu    sync.Mutex
	links map[*link]struct{}
}

// NewServer returns a server that is not yet reachable. onDemand is for DaemonInfo.
func NewServer(daemon *assembly.Daemon, onDemand bool) *Server {
	s := &Server{daemon: daemon, onDemand: onDemand, links: map[*link]struct{}{}}
	s.interfaces = map[string]methods{
		dbusapi.Interface:          s.storeMethods(),
		dbusapi.WorkspaceInterface: workspaceMethods(daemon),
		dbusapi.BundlesInterface:   bundleMethods(daemon),
		dbusapi.SessionsInterface:  s.sessionMethods(),
		dbusapi.VersionsInterface:  s.versionMethods(),
		dbusapi.BuildsInterface:    s.buildMethods(),
		dbusapi.DesktopInterface:   s.desktopMethods(),
		dbusapi.RemotesInterface:   s.remoteMethods(),
	}
	s.jobMethods = methods{"Cancel": {Read, s.cancel}, "ResultJSON": {Read, s.resultJSON}}
	daemon.Jobs.Observe(signals{s})
	return s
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
