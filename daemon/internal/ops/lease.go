package ops

import (
	"errors"
	"fmt"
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

// envJob starts a job on one environment, which stays pinned. check, which may be nil, can refuse it at once.
func envJob[R any](d *Daemon, spec jobSpec, query string, check func(store.Metadata) error, work func(*task, store.Metadata) (R, error)) (*Job, error) {
	session, env, err := d.pinned(query)
	if err != nil {
		return nil, err
	}
	if check != nil {
		if err := check(env); err != nil {
			session.Close()
			return nil, err
		}
	}
	spec.subject, spec.session = env.Label(), session
	return startJob(d, spec, func(t *task) (R, error) { return work(t, env) })
}

// Unpack makes an environment's tree, if that is missing.
func (d *Daemon) Unpack(caller Caller, query string, opts dbusapi.JobOptions) (*Job, error) {
	return envJob(d, jobSpec{kind: "unpack", caller: caller, options: opts}, query, nil, func(t *task, env store.Metadata) (dbusapi.UnpackResult, error) {
		notes, err := t.unpack(env)
		if err != nil {
			return dbusapi.UnpackResult{}, err
		}
		return dbusapi.UnpackResult{EnvID: envID(env.ID), Outcome: outcome(fmt.Sprintf("unpacked %s (%s)", env.Label(), env.ID.Short()), notes...)}, nil
	})
}

func (t *task) unpack(env store.Metadata) (notes []string, err error) {
	if _, err := t.session.Lowers(env); !errors.Is(err, store.ErrNotUnpacked) {
		return nil, err
	}
	listing, err := t.session.Store().List()
	if err != nil {
		return nil, err
	}
	total, err := treeSize(t.session, env)
	if err != nil {
		return nil, err
	}
	layers, err := t.session.TarOpeners(env)
	if err != nil {
		return nil, err
	}
	// One on the same base, such as commit --as starts from, has the most files to share.
	var kin, others []store.Metadata
	for _, relative := range listing.Relatives(env.Name, env.ID) {
		if relative.BaseLayer == env.BaseLayer {
			kin = append(kin, relative)
		} else {
			others = append(others, relative)
		}
	}
	report, err := t.session.Unpack(t.ctx, env, t.counted("unpack", total, layers), append(kin, others...))
	if err != nil {
		return nil, err
	}
	return leftOut(report), t.session.LinkLower(env)
}
