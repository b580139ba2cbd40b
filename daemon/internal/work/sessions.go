package work

import (
	"fmt"
	"log/slog"
	"time"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/sandbox"
	"karapace.org/karapace/store"
)

const (
	maxStopTimeout = 24 * time.Hour
	// leaseWait is how long after a session's end its lease may still be held, by a client that was just starting.
	leaseWait = 5 * time.Second
)

// StopSession ends all that runs in an environment.
func (s *Sessions) StopSession(caller jobs.Caller, query string, opts dbusapi.StopOptions) (*jobs.Job, error) {
	grace := sandbox.DefaultGrace
	if opts.TimeoutMS != nil {
		if *opts.TimeoutMS > uint64(maxStopTimeout.Milliseconds()) {
			return nil, store.Errorf(store.ErrInvalid, "the timeout is over the limit of %v; shorten it", maxStopTimeout)
		}
		grace = time.Duration(*opts.TimeoutMS) * time.Millisecond
	}

	spec := jobs.Spec{Kind: "stop", Caller: caller, Options: opts.JobOptions}

	return catalog.StartJob(s.Catalog, spec, query, nil, func(t *jobs.Task, env store.Metadata) (dbusapi.StopResult, error) {
		result := dbusapi.StopResult{EnvID: reply.EnvID(env.ID), Outcome: reply.Outcome(env.Label() + " is not running")}
		if env.State != store.Running {
			return result, nil
		}

		stopped, err := s.stopSession(t, env, grace)
		result.Stopped, result.Killed = uint64(stopped.Found), uint64(stopped.Killed)

		var notes []string
		if stopped.Killed > 0 {
			notes = append(notes, fmt.Sprintf(
				"%d did not end within %v, and had to be killed; --timeout gives more time", stopped.Killed, grace))
		}
		result.Outcome = reply.Outcome(fmt.Sprintf("stopped %s; processes ended: %d", env.Label(), stopped.Found), notes...)

		return result, err
	})
}

// Stop ends a session as StopSession does, for a job that needs it out of the way.
func (s *Sessions) Stop(t *jobs.Task, env store.Metadata) (notes []string, err error) {
	stopped, err := s.stopSession(t, env, sandbox.DefaultGrace)

	notes = []string{fmt.Sprintf("stopped %s; processes ended: %d", env.Label(), stopped.Found)}
	if stopped.Killed > 0 {
		notes = append(notes, fmt.Sprintf("%d did not end within %v, and had to be killed", stopped.Killed, sandbox.DefaultGrace))
	}
	return notes, err
}

// stopSession returns when the state is no longer Running, so that rm or restore can follow at once.
func (s *Sessions) stopSession(t *jobs.Task, env store.Metadata, grace time.Duration) (total sandbox.Stopped, err error) {
	for deadline := (time.Time{}); deadline.IsZero() || time.Now().Before(deadline); time.Sleep(settlePause) {
		stopped, err := sandbox.Stop(t.Ctx, s.envDir(env.ID), grace)
		total.Found, total.Killed = total.Found+stopped.Found, total.Killed+stopped.Killed
		if err != nil {
			return total, err
		}
		if running, err := s.settle(env.ID); !running || err != nil {
			return total, err
		}

		if deadline.IsZero() {
			deadline = time.Now().Add(leaseWait)
		}
	}

	return total, store.Errorf(store.ErrBusy,
		"%s is still Running, because some program holds a lease on it or keeps starting commands; end that program",
		env.Label())
}

// Processes lists what runs in an environment, for Inspect.
func (s *Sessions) Processes(env store.Metadata) []dbusapi.Process {
	var running []sandbox.Process
	if env.State == store.Running {
		var err error
		if running, err = sandbox.Processes(s.envDir(env.ID)); err != nil {
			slog.Warn("could not list a session's processes", "env", env.ID.Short(), "error", err)
		}
	}

	return reply.Each(running, func(p sandbox.Process) dbusapi.Process {
		described := dbusapi.Process{
			PID: uint32(p.PID), User: printable.String(p.User), StartedBy: "run",
			Command: reply.Each(p.Command, printable.String),
		}
		if p.Stays {
			described.StartedBy = "enter"
		}

		return described
	})
}

// Provenance says where an environment came from, if that is not this machine.
func (s *Sessions) Provenance(query string) (string, error) {
	found, err := s.Catalog.Find(query)
	if err != nil {
		return "", err
	}
	return s.Catalog.Provenance(found.Metadata)
}
