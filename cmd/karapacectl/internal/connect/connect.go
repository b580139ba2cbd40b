// Package connect finds the daemon of a store, or starts it.
package connect

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
)

// startWait covers a daemon that has a large interrupted job to clean up.
const startWait = 2 * time.Minute

// Daemon reaches the daemon for a store, which is "" for the usual one. It
// prefers a daemon on the bus, then one on the store's socket, then has the bus
// activate one, and last starts the karapaced beside this program.
func Daemon(ctx context.Context, system bool, store string) (*dbusapi.Client, error) {
	if system {
		return connectSystem(ctx)
	}
	f := finder{address: dbusapi.SessionBusAddress(), chosen: store != ""}
	usual, err := dbusapi.DefaultStore()
	if f.store = usual; f.chosen {
		f.store, err = hostpath.Absolute(store)
	}
	if err != nil {
		return nil, exit.Usage("%v; give --store", err)
	}
	f.isUsual = SameDirectory(f.store, usual)
	for deadline := time.Now().Add(startWait); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(3 * time.Millisecond) {
		if client := f.running(ctx); client != nil {
			f.child.dismissUnless(client.Daemon.PID)
			return client, nil
		}
		if err := f.start(ctx); err != nil {
			return nil, err
		}
	}
	return nil, errors.Join(ctx.Err(), errors.New("karapaced did not come up; run it in a terminal to see why"))
}

func connectSystem(ctx context.Context) (client *dbusapi.Client, err error) {
	// One that is exiting turns us away, and the next call activates its successor.
	for range 10 {
		if client, err = dbusapi.Dial(ctx, dbusapi.SystemBusAddress(), true); !errors.Is(err, dbusapi.ErrNoDaemon) {
			return client, err
		}
		time.Sleep(20 * time.Millisecond)
	}
	return nil, fmt.Errorf("%w on the system bus, and cannot be activated; install it with `make install` or the package", err)
}

// SameDirectory reports whether two paths lead to one folder.
func SameDirectory(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return a == b || errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

type finder struct {
	address         string
	store           string
	chosen, isUsual bool
	activations     int
	child           *child
}

// running returns a daemon that is up and has our store, or nil.
func (f *finder) running(ctx context.Context) *dbusapi.Client {
	if f.address != "" {
		client, err := dbusapi.Dial(ctx, f.address, false)
		if err == nil {
			// With no store chosen, the one that the user or systemd gave the daemon is the usual one.
			if SameDirectory(client.Daemon.Store, f.store) || !f.chosen && !client.Daemon.OnDemand {
				return client
			}
			_ = client.Close()
		}
		if !errors.Is(err, dbusapi.ErrNoDaemon) {
			f.address = "" // The bus is dead, or another store's daemon has the name.
		}
	}
	client, _ := dbusapi.DialStore(ctx, f.store)
	return client
}

// start sees to it that a daemon is on its way.
func (f *finder) start(ctx context.Context) (err error) {
	if f.child != nil {
		if exited, err := f.child.exited(); !exited || err != nil {
			return err
		}
	}
	if f.address != "" && Activatable(ctx, f.address) {
		if f.activations++; f.isUsual && f.activations <= 3 {
			if client, err := dbusapi.Dial(ctx, f.address, true); err == nil {
				return client.Close()
			} else if errors.Is(err, dbusapi.ErrNoDaemon) {
				return nil
			}
			// Activation failed. Starting it ourselves will work, or will say why not.
		} else if !f.isUsual {
			f.address = "" // Leave the name to the usual store, which the desktop expects there.
		}
	}
	f.child, err = spawn(f.store, f.address != "")
	return err
}

// Activatable reports whether the bus at address can start karapaced.
func Activatable(ctx context.Context, address string) bool {
	conn, err := dbus.Connect(address)
	if err != nil {
		return false
	}
	defer conn.Close()
	var names []string
	err = conn.BusObject().CallWithContext(ctx, "org.freedesktop.DBus.ListActivatableNames", 0).Store(&names)
	return err == nil && slices.Contains(names, dbusapi.BusName)
}
