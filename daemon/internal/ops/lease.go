package ops

import (
	"errors"
	"log/slog"
	"os"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Lease lets the caller run commands on an environment's overlay.
func (d *Daemon) Lease(query string, _ dbusapi.LeaseOptions) (*os.File, dbusapi.Lease, error) {
	if d.system {
		return nil, dbusapi.Lease{}, store.Errorf(store.ErrInvalid,
			"run is for your own store, not the system's; copy the environment with `karapacectl --system save ENV - | karapacectl load -` and run it without --system")
	}
	session, env, err := d.pinned(query)
	if err != nil {
		return nil, dbusapi.Lease{}, err
	}
	defer session.Close()
	manifest, err := session.Manifest(env)
	if err != nil {
		return nil, dbusapi.Lease{}, err
	}
	lease, err := session.Lease(env)
	if errors.Is(err, store.ErrNotUnpacked) {
		err = dbusapi.NotUnpacked.With("%v", err)
	}
	if err != nil {
		return nil, dbusapi.Lease{}, err
	}
	if lease.First {
		d.watchLease(env.ID)
	}
	return lease.Lock, dbusapi.Lease{
		EnvID: envID(env.ID), Label: env.Label(), Dir: lease.Dir, Lowers: lease.Lowers, ReadOnly: lease.ReadOnly,
		Env: manifest.Env, NoNetwork: manifest.NetworkIsolation,
		Mounts: convertAll(manifest.Mounts, func(m store.Mount) dbusapi.Mount {
			return dbusapi.Mount{HostPath: m.HostPath, ContainerPath: m.ContainerPath}
		}),
	}, nil
}

// Settle is for a client that wants the state to be right before it exits. The daemon notices by itself a moment later.
func (d *Daemon) Settle(id string) error {
	parsed, err := store.ParseEnvID(id)
	if err == nil {
		_, err = d.store.Settle(parsed)
	}
	return err
}

// WatchLeases takes over the commands that were running when this daemon started.
func (d *Daemon) WatchLeases() {
	for _, id := range d.store.Leased() {
		d.watchLease(id)
	}
}

// settleRetry is the pause after a state could not be written, as on a full disk.
const settleRetry = 2 * time.Second

func (d *Daemon) watchLease(id store.EnvID) {
	release := d.Hold()
	go func() {
		defer release()
		for running := true; running; {
			err := d.store.AwaitLeases(id)
			if err == nil {
				running, err = d.settleUnlessStopped(id)
			}
			if err != nil {
				slog.Warn("could not end the Running state", "env", id.Short(), "error", err)
				release() // The next daemon's recovery can try as well.
				time.Sleep(settleRetry)
			}
		}
	}()
}

// settleUnlessStopped never writes to a store whose lock the daemon has given up.
func (d *Daemon) settleUnlessStopped(id store.EnvID) (running bool, err error) {
	d.mu.Lock()
	if d.ctx.Err() != nil {
		d.mu.Unlock()
		return false, nil
	}
	d.running.Add(1)
	d.mu.Unlock()
	defer d.running.Done()
	return d.store.Settle(id)
}
