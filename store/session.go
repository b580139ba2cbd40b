package store

import (
	"sync"
)

// Session is one job's use of the store. All that it reads, writes or merely
// asks about is pinned first, and stays safe from GC until Close. Its methods
// may be called concurrently.
type Session struct {
	store *Store

	mu   sync.Mutex
	held map[Digest]struct{}
}

// Begin starts a session, after checking the store's version again.
func (s *Store) Begin() (*Session, error) {
	if err := ignoreMissing(s.checkVersion()); err != nil {
		return nil, err
	}
	return &Session{store: s, held: map[Digest]struct{}{}}, nil
}

// Store returns the store that the session belongs to.
func (s *Session) Store() *Store { return s.store }

// Close releases the session's pins.
func (s *Session) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key := range s.held {
		s.store.pins.release(key)
	}
	clear(s.held)
}

func (s *Session) pin(keys ...Digest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		if _, held := s.held[key]; !held {
			s.held[key] = struct{}{}
			s.store.pins.add(key)
		}
	}
}
