// Package daemon is karapaced. It owns the order of a daemon's life: take the
// store's lock, recover, export the objects, take the name, and only then report
// ready; and at the end give up the name, answer what has arrived, and release the lock.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"karapace.org/karapace/daemon/internal/assembly"
	"karapace.org/karapace/daemon/internal/bus"
	"karapace.org/karapace/daemon/internal/desktop"
	"karapace.org/karapace/daemon/internal/disks"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/service"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

const (
	// lockWait is how long a predecessor that is exiting may take to let go of the store.
	lockWait = 3 * time.Second
	// activatedLockWait is longer, but ends before the caller's library gives up.
	activatedLockWait = 20 * time.Second
	// hangUpWait bounds the wait for clients to take their last answers and signals.
	hangUpWait  = 3 * time.Second
	systemStore = "/var/lib/karapace"
)

// Config says how to run. Empty paths have their defaults.
type Config struct {
	Store     string
	ConfigDir string
	// System serves the machine's users on the system bus.
	System bool
	// IdleTimeout is how long to stay with nothing to do; 0 is for ever.
	IdleTimeout time.Duration
	// NoBus serves only the socket in the store.
	NoBus bool
	// NoNotify keeps all jobs off the desktop.
	NoNotify bool
	// OnDemand is for a daemon that a client starts: a bus that cannot be joined is no error.
	OnDemand bool
	// Activated is for a daemon that a bus starts: if the store has one already, that one is asked to join the bus.
	Activated bool
}

// Run serves until the daemon is idle or ctx ends, which cancels its jobs.
func Run(ctx context.Context, config Config) error {
	tuneRuntime()
	service.LogToJournal()
	if err := config.complete(); err != nil {
		return err
	}
	if err := disks.Check(config.ConfigDir, config.Store); err != nil {
		return err
	}
	st, err := config.openStore(ctx)
	if errors.Is(err, errHandedOver) {
		slog.Info(err.Error(), "store", config.Store)
		service.Ready()
		return nil
	} else if err != nil {
		return err
	}
	defer st.Close()
	disks.Remember(config.ConfigDir, st.Root())

	d := assembly.New(st, config.ConfigDir, config.System)
	server := bus.NewServer(d, config.OnDemand)
	if err := d.Names.Catalog.Launchers.Renew(); err != nil {
		slog.Warn("could not renew the launchers of an earlier release", "error", err)
	}
	d.Collector.PackInBackground()
	presenter := desktop.Presenter{Quiet: config.NoNotify}
	if !config.System {
		presenter.Attach(d.Jobs, config.ConfigDir, server.BusAddress)
	}
	d.Sessions.WatchLeases()
	d.Updater.StartScheduled()
	manager := service.Supervise(d.Jobs)
	defer func() {
		manager.Close()
		d.Jobs.Stop() // Before the name goes, so that listeners hear how the jobs ended.
		server.Leave()
		hangingUp, cancel := context.WithTimeout(context.Background(), hangUpWait)
		defer cancel()
		server.Close(hangingUp)
		presenter.Wait(hangingUp)
	}()
	lost, err := config.expose(server)
	if err != nil {
		return err
	}
	slog.Info("ready", "store", st.Root())
	service.Ready()
	panics.Go(presenter.CloseLeftovers)
	return serve(ctx, d.Jobs, server, manager, config.IdleTimeout, lost)
}

// serve returns when the daemon has left the bus with nothing to do, or ctx ends.
func serve(
	ctx context.Context, d *jobs.Runner, server *bus.Server, manager *service.Manager,
	idle time.Duration, lost <-chan struct{},
) (err error) {
	connected, disconnect := context.WithCancel(ctx)
	defer disconnect()
	panics.Go(func() {
		select {
		case <-lost:
			disconnect()
		case <-connected.Done():
		}
	})
	if idle == 0 {
		<-connected.Done()
		if ctx.Err() == nil {
			// Whoever asked for a daemon that stays up should start another.
			err = errors.New("the bus has gone away")
		}
	}
	for ctx.Err() == nil {
		// Without its bus a daemon only finishes its work, so that the next session's can have the store.
		if d.WaitIdle(connected, idle) != nil && d.WaitIdle(ctx, 0) != nil {
			break
		}
		left := server.LeaveIfIdle(func() {
			// systemd has no way back from this, so a daemon that has to stay stays briefly.
			if manager.Stopping() {
				idle = min(idle, time.Second)
			}
		})
		if left {
			// A caller that knows our unique name can still get a call in.
			_ = d.WaitIdle(ctx, 0)
			break
		}
	}
	return err
}

func (c *Config) complete() (err error) {
	if c.System {
		if c.NoBus {
			return store.Errorf(store.ErrInvalid, "--system serves the system bus, so it cannot go with --no-bus")
		}
		c.Store = cmp.Or(c.Store, systemStore)
		c.ConfigDir = cmp.Or(c.ConfigDir, filepath.Join(c.Store, "config"))
	}
	if c.Store == "" {
		if c.Store, err = dbusapi.DefaultStore(); err != nil {
			return store.Errorf(store.ErrInvalid, "%w; give --store", err)
		}
	}
	if c.ConfigDir == "" {
		base, err := os.UserConfigDir()
		c.ConfigDir = filepath.Join(base, "karapace")
		if err != nil {
			c.ConfigDir = filepath.Join(c.Store, "config")
		}
	}
	return nil
}

var errHandedOver = errors.New("the daemon that has the store now serves this bus too")

// openStore waits for the lock. Its holder may be exiting, or may have been started
// where there was no bus, as under cron, and be busy for hours.
func (c *Config) openStore(ctx context.Context) (*store.Store, error) {
	deadline := time.Now().Add(lockWait)
	if c.Activated {
		deadline = time.Now().Add(activatedLockWait)
	}
	for {
		waiting, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
		st, err := store.Open(waiting, c.Store)
		cancel()
		if !errors.Is(err, store.ErrLocked) || ctx.Err() != nil || time.Now().After(deadline) {
			return st, err
		}
		if c.Activated && !c.System && bus.Invite(ctx, c.Store, dbusapi.SessionBusAddress()) == nil {
			return nil, errHandedOver
		}
	}
}

// expose makes the server reachable. A user's daemon needs only one of its two
// ways in. The channel, which is nil without a bus, closes if the bus goes away.
func (c *Config) expose(server *bus.Server) (lost <-chan struct{}, err error) {
	if c.System {
		if lost, err = server.JoinSystem(dbusapi.SystemBusAddress()); errors.Is(err, bus.ErrNameTaken) {
			err = store.Errorf(store.ErrLocked, "%w", err)
		}
		return lost, err
	}
	if address := dbusapi.SessionBusAddress(); address != "" && !c.NoBus {
		if lost, err = server.Join(address); err != nil && !c.OnDemand {
			return nil, store.Errorf(store.ErrLocked, "%w; use --no-bus to serve this store on its socket alone", err)
		}
	}
	err = server.Listen(!c.NoBus || c.OnDemand)
	if err != nil && lost != nil {
		slog.Warn("clients without a session bus cannot reach this daemon", "error", err)
		return lost, nil
	}
	return lost, err
}
