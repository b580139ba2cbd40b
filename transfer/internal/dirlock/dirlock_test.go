package dirlock_test

import (
	"context"
	"errors"
	"os"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer/internal/dirlock"
)

func options(t *testing.T) dirlock.Options {
	dir := t.TempDir()
	return dirlock.Options{Path: dir + "/lock", TempDir: dir, Mode: 0o755, Patience: time.Hour}
}

func take(t *testing.T, opts dirlock.Options) *dirlock.Lock {
	lock, err := dirlock.Take(t.Context(), opts)
	rig.Check(t, err)
	t.Cleanup(lock.Release)
	return lock
}

func TestOnlyOneHoldsTheLock(t *testing.T) {
	opts := options(t)
	first := take(t, opts)

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := dirlock.Take(ended, opts); !errors.Is(err, context.Canceled) {
		t.Fatalf("a second taker got %v", err)
	}
	rig.Equal(t, first.Held(), true)

	first.Release()
	rig.Equal(t, take(t, opts).Held(), true)
}

func TestAHolderWhoseLockWasBrokenCanChangeNothing(t *testing.T) {
	opts := options(t)
	asleep := take(t, opts) // Its next sign of life is minutes away.
	staged := asleep.Dir() + "/registry"
	rig.Check(t, os.WriteFile(staged, []byte("stale"), 0o644))

	opts.Patience = 5 * time.Millisecond
	successor := take(t, opts)
	rig.Equal(t, asleep.Held(), false)
	if os.Rename(staged, opts.TempDir+"/registry") == nil {
		t.Fatal("the former holder's write went through")
	}

	asleep.Release()
	rig.Equal(t, successor.Held(), true)
}

func TestTheLockOfAKilledJobOnThisMachineIsBrokenWithoutWaiting(t *testing.T) {
	opts := options(t)
	opts.Queue = "machine"
	killed := take(t, opts)

	rig.Equal(t, take(t, opts).Held(), true)
	rig.Equal(t, killed.Held(), false)
}
