package store

import (
	"os"
	"strings"
)

// SetState freezes or archives an environment, or makes it Built again.
func (s *Store) SetState(query string, state State) (Metadata, error) {
	if state != Built && state != Frozen && state != Archived {
		return Metadata{}, Errorf(ErrInvalid, "the state %.40q cannot be set; use Built, Frozen or Archived", state)
	}
	s.records.Lock()
	defer s.records.Unlock()
	_, env, err := s.find(query)
	switch {
	case err != nil || env.State == state:
		return env, err
	case env.State == Running:
		return env, errRunning(env)
	case env.State == Defined:
		return env, Errorf(ErrInvalid, "%s was never built, so it has no state to change", env.Label())
	}
	// Whoever sets a state wants the environment, even one that had been dropped.
	env.State, env.RefCount = state, max(env.RefCount, 1)
	if err := s.writeMetadata(env); err != nil {
		return env, err
	}
	return s.readMetadata(env.ID)
}

func errRunning(env Metadata) error {
	return Errorf(ErrBusy, "%s is running; leave its shells and commands first", env.Label())
}

// HasChanges reports whether an environment's upper folder holds anything. In
// doubt it says yes.
func (s *Store) HasChanges(id EnvID) bool {
	upper, err := os.Open(s.upperPath(id))
	if err != nil {
		return ignoreMissing(err) != nil
	}
	defer upper.Close()
	names, _ := upper.Readdirnames(1)
	return len(names) > 0
}

// worthKeeping says why an environment must not be dropped unasked, or returns "".
func (s *Store) worthKeeping(env Metadata) string {
	if env.State == Running || env.State == Frozen || env.State == Archived {
		return "is " + strings.ToLower(string(env.State))
	}
	if s.HasChanges(env.ID) {
		return "has changes"
	}
	switch snapshots, err := s.Snapshots(env); {
	case len(snapshots)+len(s.receipted(env)) > 0:
		return "has snapshots"
	case err != nil:
		return "may have snapshots among the damaged layers"
	}
	return ""
}
