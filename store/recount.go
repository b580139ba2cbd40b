package store

// The original's GC goes by ref_count alone. So a version that has lost its name, and in which
// somebody then works, is spared: it has a ref_count for as long as there is a reason to keep it.

// spare comes before work is done in an environment. It returns the record to write. The caller holds s.records.
func (s *Store) spare(env Metadata) (Metadata, error) {
	if env.RefCount > 0 {
		return env, nil
	}
	env.RefCount = 1
	return env, s.updateNotes(env.ID, func(n *notes) { n.Spared = true })
}

// recount makes the ref_count of a version without a name say whether we would keep it. The caller holds s.records.
func (s *Store) recount(listing Listing, env Metadata) error {
	if len(listing.Names(env)) > 0 || !s.isOurs(env.ID) || env.RefCount > 0 && !s.readNotes(env.ID).Spared {
		return nil
	}

	history := env
	history.RefCount = 0
	keep := s.reasonToKeep(listing, history) != ""
	switch {
	case keep == (env.RefCount > 0):
		return nil
	case !keep:
		return s.writeMetadata(history)
	}

	env, err := s.spare(env)
	if err != nil {
		return err
	}
	return s.writeMetadata(env)
}

// recountAll is only a courtesy to the original, so a full disk does not make it fail.
func (s *Store) recountAll() {
	listing, _ := s.List()
	for _, listed := range listing.Environments {
		if listed.Name != "" {
			continue
		}
		s.records.Lock()
		if env, err := s.readMetadata(listed.ID); err == nil && env.UpdatedAt == listed.UpdatedAt {
			_ = s.recount(listing, env)
		}
		s.records.Unlock()
	}
}
