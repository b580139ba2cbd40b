package keylock

import (
	"context"
	"errors"
	"testing"
)

func TestOneHolderForEachKey(t *testing.T) {
	var locks Locks[string]
	unlock, _ := locks.TryLock("a")
	if _, locked := locks.TryLock("b"); !locked {
		t.Fatal("one key holds up another")
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := locks.Lock(ctx, "a"); !errors.Is(err, context.Canceled) {
		t.Fatalf("a held key gave %v", err)
	}

	go unlock()
	if _, err := locks.Lock(t.Context(), "a"); err != nil {
		t.Fatal(err)
	}
	unlock()
	if _, locked := locks.TryLock("a"); locked {
		t.Fatal("a second unlock released the next holder's lock")
	}
}
