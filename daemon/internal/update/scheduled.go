package update

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"sync"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// tries are those of scheduled updates, by the version that is to be left. A schedule that cannot even
// be cleared, as on a full disk, must not keep the user out, so it is tried once for each end of a session.
type tries struct {
	mu   sync.Mutex
	byID map[store.EnvID]*try
}

// try is the job of a scheduled update. notes may be read once done is closed.
type try struct {
	done  chan struct{}
	notes []string
}

func (t *try) isOver() bool {
	select {
	case <-t.done:
		return true
	default:
		return false
	}
}

// scheduledFor returns the name of an environment whose update is scheduled, or "".
func (u *Updater) scheduledFor(id store.EnvID) store.Name {
	for _, name := range u.Catalog.Scheduled() {
		if found, err := u.Catalog.Find(string(name)); err == nil && found.ID == id {
			return name
		}
	}
	return ""
}

// Due reports whether a scheduled update has to come before a new session of an environment.
func (u *Updater) Due(id store.EnvID) bool {
	u.tries.mu.Lock()
	current := u.tries.byID[id]
	u.tries.mu.Unlock()

	if current != nil {
		return !current.isOver()
	}
	return u.scheduledFor(id) != ""
}

// Await sees an update that is due through, and returns what the user should be told of it.
func (u *Updater) Await(t *jobs.Task, id store.EnvID) ([]string, error) {
	current := u.startTry(id)
	if current == nil {
		return nil, nil
	}

	t.Progress("update", 0, 0)
	select {
	case <-current.done:
		return current.notes, nil
	case <-t.Ctx.Done():
		return nil, t.Ctx.Err()
	}
}

// SessionEnded starts the update that has waited for that, if there is one.
func (u *Updater) SessionEnded(id store.EnvID) {
	u.tries.mu.Lock()
	if last := u.tries.byID[id]; last != nil && last.isOver() {
		delete(u.tries.byID, id)
	}
	u.tries.mu.Unlock()
	u.startTry(id)
}

// StartScheduled starts the updates of all sessions that have ended, as they may have while no daemon ran.
func (u *Updater) StartScheduled() {
	for _, name := range u.Catalog.Scheduled() {
		if found, err := u.Catalog.Find(string(name)); err == nil && found.State != store.Running {
			u.SessionEnded(found.ID)
		}
	}
}

// startTry returns the try that is under way, or a new one, or nil if none is due.
func (u *Updater) startTry(id store.EnvID) *try {
	name := u.scheduledFor(id)

	u.tries.mu.Lock()
	defer u.tries.mu.Unlock()
	if current := u.tries.byID[id]; current != nil && !current.isOver() {
		return current
	} else if current != nil || name == "" {
		return nil
	}

	current := &try{done: make(chan struct{})}
	spec := jobs.Spec{Kind: "update", Subject: string(name), Caller: jobs.Caller{UID: uint32(os.Getuid())}}
	_, err := jobs.Start(u.Jobs, spec, func(t *jobs.Task) (dbusapi.UpdateResult, error) {
		defer close(current.done)

		result, err := u.updateAll(t, []updateRequest{{name: name, scheduled: true}}, dbusapi.UpdateOptions{})
		current.notes = append([]string{cmp.Or(result.Summary, "the update of "+string(name)+" was cancelled")},
			result.Notes...)
		u.closeSchedule(name, err)
		return result, err
	})
	if err != nil {
		slog.Warn("could not start a scheduled update", "name", name, "error", err)
		close(current.done)
	}

	if u.tries.byID == nil {
		u.tries.byID = map[store.EnvID]*try{}
	}
	u.tries.byID[id] = current
	return current
}

// closeSchedule keeps a schedule only if a new session or the daemon's end came in between.
func (u *Updater) closeSchedule(name store.Name, failure error) {
	if errors.Is(failure, store.ErrBusy) || u.Jobs.Context().Err() != nil {
		return
	}

	problem := ""
	if errors.Is(failure, context.Canceled) {
		problem = "it was cancelled"
	} else if failure != nil {
		problem = printable.Error(failure)
	}
	if err := u.Catalog.Schedule(name, nil, problem); err != nil {
		slog.Warn("could not note the end of a scheduled update", "name", name, "error", err)
	}
}
