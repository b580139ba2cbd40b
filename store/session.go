package store

import (
	"sync"
)

// Session is one job's use of the store. All that it reads, writes or merely
// asks about is pinned first, and stays safe from GC until Close. Its methods
// may be called concurrently.
type Session struct {
	store *Store

	mu       sync.Mutex
	held     map[Digest]struct{}
	lent     map[LayerKey]Layer
	tempDirs []string
}

// Begin starts a session, after checking the store's version again.
func (s *Store) Begin() (*Session, error) {
	if err := s.checkFormat(); err != nil {
		return nil, err
	}
	return &Session{store: s, held: map[Digest]struct{}{}, lent: map[LayerKey]Layer{}}, nil
}

// Store returns the store that the session belongs to.
func (s *Session) Store() *Store { return s.store }

// Close releases the session's pins, and removes its temporary folders.
func (s *Session) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key := range s.held {
		s.store.pins.Release(key)
	}
	clear(s.held)

	for _, dir := range s.tempDirs {
		_ = removeAll(dir) // The next start empties staging.
	}
	s.tempDirs = nil
}

func (s *Session) pin(keys ...Digest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		if _, held := s.held[key]; !held {
			s.held[key] = struct{}{}
			s.store.pins.Add(key)
		}
	}
}
