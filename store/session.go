package store

import (
	"context"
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

// pins counts the sessions that use each object, layer, environment and tree.
// They share one table: an equal key of another kind only spares more.
type pins struct {
	mu     sync.Mutex
	counts map[Digest]int
	// touched is every key that was pinned at any moment of the running GC. A job
	// may begin, commit and end between GC's reading and its deleting.
	touched map[Digest]struct{}
}

func (p *pins) add(key Digest) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts == nil {
		p.counts = map[Digest]int{}
	}
	p.counts[key]++
	if p.touched != nil {
		p.touched[key] = struct{}{}
	}
}

func (p *pins) release(key Digest) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts[key]--; p.counts[key] == 0 {
		delete(p.counts, key)
	}
}

func (p *pins) inUse(key Digest) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts[key] > 0
}

// track records touched keys until the returned function is called.
func (p *pins) track() (stop func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.touched = map[Digest]struct{}{}
	for key := range p.counts {
		p.touched[key] = struct{}{}
	}
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.touched = nil
	}
}

// unlessTouched runs remove, which must be quick, while nobody can pin key.
func (p *pins) unlessTouched(key Digest, remove func() error) (ran bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, touched := p.touched[key]; touched {
		return false, nil
	}
	return true, remove()
}

func (p *pins) wasTouched(key Digest) bool {
	ran, _ := p.unlessTouched(key, func() error { return nil })
	return !ran
}

// keyedLocks lets one job at a time download an object or build a tree.
type keyedLocks struct {
	mu   sync.Mutex
	held map[Digest]chan struct{}
}

func (k *keyedLocks) lock(ctx context.Context, key Digest) (unlock func(), err error) {
	for {
		unlock, released := k.tryLock(key)
		if unlock != nil {
			return unlock, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (k *keyedLocks) tryLock(key Digest) (unlock func(), released <-chan struct{}) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if holder, held := k.held[key]; held {
		return nil, holder
	}
	if k.held == nil {
		k.held = map[Digest]chan struct{}{}
	}
	own := make(chan struct{})
	k.held[key] = own
	return sync.OnceFunc(func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		delete(k.held, key)
		close(own)
	}), nil
}
