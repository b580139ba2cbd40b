// Package daemon is karapaced. It owns the order of a daemon's life: take the
// store's lock, recover, export the objects, take the name, and only then report
// ready; and at the end give up the name, answer what has arrived, and release the lock.
package daemon

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"karapace.org/karapace/daemon/internal/bus"
	"karapace.org/karapace/daemon/internal/ops"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

const (
	// lockWait is how long a predecessor that is exiting may take to let go of the store.
	lockWait = 3 * time.Second
	// hangUpWait bounds the wait for clients to take their last answers and signals.
	hangUpWait = 3 * time.Second
	// memoryLimit makes the garbage collector work harder before the daemon passes 128 MB.
	memoryLimit = 88 << 20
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
	// OnDemand is for a daemon that a client starts: a bus that cannot be joined is no error.
	OnDemand bool
}

// Run serves until the daemon is idle or ctx ends, which cancels its jobs.
func Run(ctx context.Context, config Config) error {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(memoryLimit)
	}
	if err := config.setDefaults(); err != nil {
		return err
	}
	waiting, cancel := context.WithTimeout(ctx, lockWait)
	st, err := store.Open(waiting, config.Store)
	if cancel(); err != nil {
		return err
	}
	defer st.Close()

	d := ops.New(st, config.ConfigDir, config.System)
	server := bus.NewServer(d, config.OnDemand)
	defer func() {
		_, _ = systemd.SdNotify(false, systemd.SdNotifyStopping)
		server.Leave()
		d.Stop()
		hangingUp, cancel := context.WithTimeout(context.Background(), hangUpWait)
		defer cancel()
		server.Close(hangingUp)
	}()
	if err := config.expose(server); err != nil {
		return err
	}
	slog.Info("ready", "store", st.Root())
	_, _ = systemd.SdNotify(false, systemd.SdNotifyReady)

	if config.IdleTimeout == 0 {
		<-ctx.Done()
	} else if d.WaitIdle(ctx, config.IdleTimeout) == nil {
		_, _ = systemd.SdNotify(false, systemd.SdNotifyStopping)
		server.Leave()
		// A call that came in meanwhile is answered, and its job runs to its end.
		_ = d.WaitIdle(ctx, 0)
	}
	return nil
}

func (c *Config) setDefaults() (err error) {
	if c.Store == "" {
		if c.Store, err = dbusapi.DefaultStore(); err != nil {
			return store.Errorf(store.ErrInvalid, "%w; give --store", err)
		}
	}
	if c.ConfigDir == "" {
		base, err := os.UserConfigDir()
		if c.ConfigDir = filepath.Join(base, "karapace"); err != nil {
			c.ConfigDir = filepath.Join(c.Store, "config")
		}
	}
	return nil
}

// expose makes the server reachable. A user's daemon needs only one of its two ways in.
func (c *Config) expose(server *bus.Server) error {
	if c.System {
		return errors.New("the system bus is not supported yet")
	}
	address := dbusapi.SessionBusAddress()
	joined := false
	if address != "" && !c.NoBus {
		_, err := server.Join(address, nil)
		if joined = err == nil; !joined && !c.OnDemand {
			return store.Errorf(store.ErrLocked, "%w; use --no-bus to serve this store on its socket alone", err)
		}
	}
	err := server.Listen()
	if err != nil && joined {
		slog.Warn("clients without a session bus cannot reach this daemon", "error", err)
		return nil
	}
	return err
}
