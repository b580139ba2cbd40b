package store

import (
	"context"

	"karapace.org/karapace/store/internal/keylock"
)

type keyedLocks struct{ keylock.Locks[Digest] }

func (k *keyedLocks) lock(ctx context.Context, key Digest) (func(), error) { return k.Lock(ctx, key) }

func (k *keyedLocks) tryLock(key Digest) (func(), bool) { return k.TryLock(key) }
