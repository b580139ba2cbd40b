package ops

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

// Lease lets the caller run commands on an environment's overlay.
func (d *Daemon) Lease(query string, opts dbusapi.LeaseOptions) (*os.File, dbusapi.Lease, error) {
	if d.system {
		return nil, dbusapi.Lease{}, store.Errorf(store.ErrInvalid, "run is for your own store, not the system's; "+
			"copy the environment with `karapacectl --system save ENV - | karapacectl load -` and run it without --system")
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

	// An update may have moved the name while the tree was being prepared. The command's
	// work would then go to a version that is only history. From here on, an update waits.
	if holder, err := session.Find(query); err == nil && holder.ID != env.ID {
		_ = lease.Lock.Close()
		return d.Lease(query, opts)
	}

	return lease.Lock, dbusapi.Lease{
		EnvID: envID(env.ID), Label: env.Label(), Dir: lease.Dir, Lowers: lease.Lowers, ReadOnly: lease.ReadOnly,
		Env: manifest.Env, NoNetwork: manifest.NetworkIsolation,
		GPU: manifest.HardwareGPU, Audio: manifest.HardwareAudio,
		Mounts: convertAll(manifest.Mounts, func(m store.Mount) dbusapi.Mount {
			return dbusapi.Mount{HostPath: m.HostPath, ContainerPath: m.ContainerPath}
		}),
	}, nil
}

// Settle is for a client that wants the state to be right before it exits. The daemon notices by itself a moment later.
func (d *Daemon) Settle(id string) error {
	parsed, err := store.ParseEnvID(id)
	if err == nil {
		_, err = d.settle(parsed)
	}
	return err
}

// WatchLeases takes over the sessions that were running when this daemon started, and cleans up after killed ones.
// It comes before the first call, which may need to read a session's files.
func (d *Daemon) WatchLeases() {
	d.store.ReadOtherOwnersWith(sandbox.UpperReader{})

	for _, id := range d.store.Leased() {
		// At once, so that the first call finds the right state.
		if running, err := d.settle(id); running || err != nil {
			d.watchLease(id)
		}
	}

	d.removeKilledSteps()
}

// removeKilledSteps removes what recovery could not: the files of other users that a killed build left in staging.
func (d *Daemon) removeKilledSteps() {
	staging := filepath.Join(d.store.Root(), "store", "staging")
	entries, _ := os.ReadDir(staging)
	if d.system || len(entries) == 0 {
		return
	}

	release := d.Hold()
	panics.Go(func() {
		defer release()
		for _, entry := range entries {
			if err := sandbox.RemoveAll(d.ctx, filepath.Join(staging, entry.Name())); err != nil {
				slog.Warn("could not empty staging", "error", err)
			}
		}
	})
}

const (
	// settleRetry is the pause after a state could not be written, as on a full disk.
	settleRetry = 2 * time.Second
	// settlePause is the one before looking again at a session that is still there.
	settlePause = 10 * time.Millisecond
)

// watchLease does not keep the daemon from its idle exit: a session may last for weeks, and the next daemon takes it over.
func (d *Daemon) watchLease(id store.EnvID) {
	panics.Go(func() {
		for running := true; running; time.Sleep(settlePause) {
			err := d.store.AwaitLeases(id)
			if err == nil {
				running, err = d.settle(id)
			}
			if err != nil {
				slog.Warn("could not end the Running state", "env", id.Short(), "error", err)
				time.Sleep(settleRetry)
			}
		}
	})
}

func (d *Daemon) envDir(id store.EnvID) string {
	return filepath.Join(d.store.Root(), "env", id.String())
}

// settle ends the Running state if the session has ended. It never writes to a store whose lock the daemon has given up.
func (d *Daemon) settle(id store.EnvID) (running bool, err error) {
	d.mu.Lock()
	if d.ctx.Err() != nil {
		d.mu.Unlock()
		return false, nil
	}
	d.running.Add(1)
	d.mu.Unlock()
	defer d.running.Done()

	switch err := sandbox.Reclaim(d.ctx, d.envDir(id)); {
	case d.ctx.Err() != nil:
		return false, nil
	case err != nil:
		// Staying Running would keep the user from everything. The next session with the range tries again.
		slog.Warn("could not take back the files of a session that was killed", "env", id.Short(), "error", err)
	case sandbox.NeedsReclaim(d.envDir(id)):
		return true, nil
	}

	return d.store.Settle(id)
}
