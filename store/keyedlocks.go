package store

import (
	"context"
	"sync"
)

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
