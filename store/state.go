package store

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
	return Errorf(ErrBusy, "%s is running; leave its shells, or end all in it with `karapacectl stop %[1]s`",
		env.Label())
}
