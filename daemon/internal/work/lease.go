package work

import (
	"cmp"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/volumes"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

// Lease lets the caller run commands on an environment's overlay.
func (s *Sessions) Lease(query string, opts dbusapi.LeaseOptions) (*os.File, dbusapi.Lease, error) {
	if s.System {
		return nil, dbusapi.Lease{}, store.Errorf(store.ErrInvalid, "run is for your own store, not the system's; "+
			"copy the environment with `karapacectl --system save ENV - | karapacectl load -` and run it without --system")
	}
	if found, err := s.Catalog.Find(query); err == nil && found.Packed != nil {
		return nil, dbusapi.Lease{}, dbusapi.NotUnpacked.With("%s is packed; call Unpack first", found.Label())
	}
	session, env, err := s.Catalog.Pin(query)
	if err != nil {
		return nil, dbusapi.Lease{}, err
	}
	defer session.Close()
	if err := s.yieldToUpdate(env); err != nil {
		return nil, dbusapi.Lease{}, err
	}

	manifest, err := session.Manifest(env)
	if err != nil {
		return nil, dbusapi.Lease{}, err
	}
	if missing, err := s.Volumes.declared(env, manifest); err != nil || len(missing) > 0 {
		return nil, dbusapi.Lease{}, cmp.Or(err, dbusapi.NotUnpacked.With("%s lacks a volume; call Unpack first", env.Label()))
	}
	lease, err := session.Lease(env)
	if errors.Is(err, store.ErrNotUnpacked) {
		err = dbusapi.NotUnpacked.With("%v", err)
	}
	if err != nil {
		return nil, dbusapi.Lease{}, err
	}
	if lease.First {
		s.watchLease(env.ID)
	}

	// An update may have moved the name while the tree was being prepared. The command's
	// work would then go to a version that is only history. From here on, an update waits.
	if holder, err := session.Find(query); err == nil && holder.ID != env.ID {
		_ = lease.Lock.Close()
		return s.Lease(query, opts)
	}

	mounted, err := s.volumesFor(env)
	if err != nil {
		_ = lease.Lock.Close()
		return nil, dbusapi.Lease{}, err
	}

	return lease.Lock, dbusapi.Lease{
		Volumes: mounted,
		EnvID:   reply.EnvID(env.ID), Label: env.Label(), Dir: lease.Dir, Lowers: lease.Lowers, ReadOnly: lease.ReadOnly,
		Env: manifest.Env, NoNetwork: manifest.NetworkIsolation,
		GPU: manifest.HardwareGPU, Audio: manifest.HardwareAudio, DevContainer: manifest.DevContainer,
		Mounts: reply.Each(manifest.Mounts, func(m store.Mount) dbusapi.Mount {
			return dbusapi.Mount{HostPath: m.HostPath, ContainerPath: m.ContainerPath}
		}),
	}, nil
}

// yieldToUpdate keeps a new session from starting before an update that has waited for the last one to end.
// That may take longer than a call can, so the answer is the one after which every client runs Unpack and asks again.
func (s *Sessions) yieldToUpdate(env store.Metadata) error {
	if !s.Updates.Due(env.ID) {
		return nil
	}
	if env.State == store.Running {
		if running, err := s.settle(env.ID); running || err != nil {
			return err
		}
	}
	return dbusapi.NotUnpacked.With("%s has to be updated first, which Unpack does", env.Label())
}

// volumesFor comes after the lease, when no volume can be added or removed any more.
func (s *Sessions) volumesFor(env store.Metadata) ([]dbusapi.LeasedVolume, error) {
	if all, err := s.Catalog.Volumes(""); err == nil && len(all) == 0 {
		return nil, nil
	}
	listing, err := s.Store.List()
	if err != nil {
		return nil, err
	}
	mounted, err := s.Catalog.Mounted(listing, env)
	if err == nil {
		err = s.Catalog.RequireIdle(listing, mounted, env.ID)
	}
	return reply.Each(mounted, func(v volumes.Volume) dbusapi.LeasedVolume { return dbusapi.LeasedVolume{Path: v.Path, Dir: v.Dir} }), err
}

// Settle is for a client that wants the state to be right before it exits. The daemon notices by itself a moment later.
func (s *Sessions) Settle(id string) error {
	parsed, err := store.ParseEnvID(id)
	if err == nil {
		_, err = s.settle(parsed)
	}
	return err
}

// WatchLeases takes over the sessions that were running when this daemon started, and cleans up after killed ones.
// It comes before the first call, which may need to read a session's files.
func (s *Sessions) WatchLeases() {
	s.Store.ReadOtherOwnersWith(sandbox.UpperReader{})

	for _, id := range s.Store.Leased() {
		// At once, so that the first call finds the right state.
		if running, err := s.settle(id); running || err != nil {
			s.watchLease(id)
		}
	}

	s.removeKilledSteps()
	if err := s.Volumes.finishArrivals(); err != nil {
		slog.Warn("could not finish moving data into a volume", "error", err)
	}
}

// removeKilledSteps removes what recovery could not: the files of other users that a killed build left in staging.
func (s *Sessions) removeKilledSteps() {
	staging := filepath.Join(s.Store.Root(), "store", "staging")
	entries, _ := os.ReadDir(staging)
	if s.System || len(entries) == 0 {
		return
	}

	release := s.Jobs.Hold()
	panics.Go(func() {
		defer release()
		for _, entry := range entries {
			if err := sandbox.RemoveAll(s.Jobs.Context(), filepath.Join(staging, entry.Name())); err != nil {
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
func (s *Sessions) watchLease(id store.EnvID) {
	panics.Go(func() {
		for running := true; running; time.Sleep(settlePause) {
			err := s.Store.AwaitLeases(id)
			if err == nil {
				running, err = s.settle(id)
			}
			if err != nil {
				slog.Warn("could not end the Running state", "env", id.Short(), "error", err)
				time.Sleep(settleRetry)
			}
		}
	})
}

func (s *Sessions) envDir(id store.EnvID) string {
	return filepath.Join(s.Store.Root(), "env", id.String())
}

// reclaim takes back the files of a session that was killed, in its volumes too. It leaves a live one alone.
func (s *Sessions) reclaim(id store.EnvID) error {
	err := sandbox.Reclaim(s.Jobs.Context(), s.envDir(id))
	all, _ := s.Catalog.Volumes("") // The next lease reports a damaged one.
	for _, volume := range all {
		err = errors.Join(err, sandbox.Reclaim(s.Jobs.Context(), volume.Dir))
	}
	return err
}

// settle ends the Running state if the session has ended. It never writes to a store whose lock the daemon has given up.
func (s *Sessions) settle(id store.EnvID) (running bool, err error) {
	done, ok := s.Jobs.Enlist()
	if !ok {
		return false, nil
	}
	defer done()

	switch err := s.reclaim(id); {
	case s.Jobs.Context().Err() != nil:
		return false, nil
	case err != nil:
		// Staying Running would keep the user from everything. The next session with the range tries again.
		slog.Warn("could not take back the files of a session that was killed", "env", id.Short(), "error", err)
	case sandbox.NeedsReclaim(s.envDir(id)):
		return true, nil
	}

	if running, err = s.Store.Settle(id); !running && err == nil {
		s.Updates.SessionEnded(id)
	}
	return running, err
}
