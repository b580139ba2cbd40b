package ops

import (
	"cmp"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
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
func (d *Daemon) StopSession(caller Caller, query string, opts dbusapi.StopOptions) (*Job, error) {
	grace := sandbox.DefaultGrace
	if opts.TimeoutMS != nil {
		if *opts.TimeoutMS > uint64(maxStopTimeout.Milliseconds()) {
			return nil, store.Errorf(store.ErrInvalid, "the timeout is over the limit of %v; shorten it", maxStopTimeout)
		}
		grace = time.Duration(*opts.TimeoutMS) * time.Millisecond
	}

	spec := jobSpec{kind: "stop", caller: caller, options: opts.JobOptions}

	return envJob(d, spec, query, nil, func(t *task, env store.Metadata) (dbusapi.StopResult, error) {
		result := dbusapi.StopResult{EnvID: envID(env.ID), Outcome: outcome(env.Label() + " is not running")}
		if env.State != store.Running {
			return result, nil
		}

		stopped, err := d.stopSession(t, env, grace)
		result.Stopped, result.Killed = uint64(stopped.Found), uint64(stopped.Killed)

		var notes []string
		if stopped.Killed > 0 {
			notes = append(notes, fmt.Sprintf(
				"%d did not end within %v, and had to be killed; --timeout gives more time", stopped.Killed, grace))
		}
		result.Outcome = outcome(fmt.Sprintf("stopped %s; processes ended: %d", env.Label(), stopped.Found), notes...)

		return result, err
	})
}

// stopSession returns when the state is no longer Running, so that rm or restore can follow at once.
func (d *Daemon) stopSession(t *task, env store.Metadata, grace time.Duration) (total sandbox.Stopped, err error) {
	for deadline := (time.Time{}); deadline.IsZero() || time.Now().Before(deadline); time.Sleep(settlePause) {
		stopped, err := sandbox.Stop(t.ctx, d.envDir(env.ID), grace)
		total.Found, total.Killed = total.Found+stopped.Found, total.Killed+stopped.Killed
		if err != nil {
			return total, err
		}
		if running, err := d.settle(env.ID); !running || err != nil {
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

// processes lists what runs in an environment, for Inspect.
func (d *Daemon) processes(env store.Metadata) []dbusapi.Process {
	var running []sandbox.Process
	if env.State == store.Running {
		var err error
		if running, err = sandbox.Processes(d.envDir(env.ID)); err != nil {
			slog.Warn("could not list a session's processes", "env", env.ID.Short(), "error", err)
		}
	}

	return convertAll(running, func(p sandbox.Process) dbusapi.Process {
		described := dbusapi.Process{
			PID: uint32(p.PID), User: printable.String(p.User), StartedBy: "run",
			Command: convertAll(p.Command, printable.String),
		}
		if p.Stays {
			described.StartedBy = "enter"
		}

		return described
	})
}

// Provenance says where an environment came from, or the one that it was committed from or built on,
// if that is not this machine.
func (d *Daemon) Provenance(query string) (string, error) {
	session, env, err := d.pinned(query)
	if err != nil {
		return "", err
	}
	defer session.Close()

	return d.provenanceOf(env)
}

func (d *Daemon) provenanceOf(env store.Metadata) (string, error) {
	book := history.Of(d.store)
	version, err := book.Describe(env)
	if err != nil {
		return "", err
	}
	record, err := book.Read(env.Name)
	if err != nil {
		return "", err
	}

	for range len(record.Versions) + 1 {
		if source := foreignSource(version); source != "" {
			return printable.String(source), nil
		}

		var found bool
		if version, found = record.Find(version.Parent); !found {
			break
		}
	}

	return "", nil
}

func foreignSource(version history.Version) string {
	for _, link := range version.Links {
		if !link.Pushed {
			return link.Remote
		}
	}

	isImage := strings.HasPrefix(version.Source, "docker") || strings.HasPrefix(version.Source, "oci")
	switch {
	case version.Event == history.Pulled:
		return cmp.Or(version.Source, "a remote")
	case version.Event == history.Loaded:
		return "a saved file"
	case version.Event == history.Imported && (isImage || strings.Contains(version.Source, "image")):
		return version.Source
	}

	return version.BaseSource
}
