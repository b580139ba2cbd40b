// Package keylock has one lock for each key, so that one job at a time downloads
// an object, builds a tree or replaces an upper folder.
package keylock

import (
	"context"
	"sync"
)

// Locks is a set of locks. The zero value has none held.
type Locks[K comparable] struct {
	mu sync.Mutex
	// held has a channel for each locked key, which is closed when it is released.
	held map[K]chan struct{}
}

// Lock waits for a key until ctx ends. unlock may be called more than once.
func (l *Locks[K]) Lock(ctx context.Context, key K) (unlock func(), err error) {
	for {
		unlock, released := l.take(key)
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

// TryLock does not wait.
func (l *Locks[K]) TryLock(key K) (unlock func(), locked bool) {
	unlock, _ = l.take(key)
	return unlock, unlock != nil
}

func (l *Locks[K]) take(key K) (unlock func(), released <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()

	if holder, held := l.held[key]; held {
		return nil, holder
	}
	if l.held == nil {
		l.held = map[K]chan struct{}{}
	}
	own := make(chan struct{})
	l.held[key] = own

	return sync.OnceFunc(func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.held, key)
		close(own)
	}), nil
}
