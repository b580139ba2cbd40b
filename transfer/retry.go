package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"
)

// Temporary is a failure that another try may get past.
type Temporary struct {
	Err error
	// After is the wait that the remote asked for, or 0.
	After time.Duration
	// Busy says that the remote is there and has too much to do, so even a first request waits for it.
	Busy bool
}

func (t *Temporary) Error() string { return t.Err.Error() }
func (t *Temporary) Unwrap() error { return t.Err }

const (
	firstWait = 100 * time.Millisecond
	// transferTries spans about 25 seconds, enough for a hub to restart or Wi-Fi to come back.
	transferTries = 9
	// contactTries is less, so that a mistyped address fails at once.
	contactTries  = 3
	invitedTries  = 30
	maxRetryAfter = 5 * time.Minute
)

// backoff is a budget of failures in a row. Progress refills it.
type backoff struct {
	tries, failures int
	// excused counts the failures that came just after a suspend. They only lengthen the wait.
	excused int
	// suspends is nil except in tests.
	suspends *suspendWatch
}

func (b *backoff) progressed() { b.failures, b.excused = 0, 0 }

// wait returns nil when it is time to try again, or else the error to give up with.
func (b *backoff) wait(ctx context.Context, err error) error {
	justWoke := cmp.Or(b.suspends, suspends).justWoke()

	temporary, isTemporary := errors.AsType[*Temporary](err)
	if _, isLookup := errors.AsType[*net.DNSError](err); isLookup && justWoke && !isTemporary {
		// Without a network, some resolvers say that the name does not exist.
		temporary, isTemporary = &Temporary{Err: err}, true
	}
	if ctx.Err() != nil || !isTemporary {
		return err
	}

	if justWoke {
		b.excused++
	} else {
		b.failures++
	}
	if temporary.After > maxRetryAfter {
		return fmt.Errorf("%w; it asks you to try again in %v", temporary.Err, temporary.After.Round(time.Minute))
	}
	if b.failures >= b.triesFor(temporary) {
		return fmt.Errorf("%w; check the remote and the network, then try again", temporary.Err)
	}

	delay := firstWait << min(b.failures+b.excused-1, transferTries-2)
	select {
	case <-time.After(max(temporary.After, delay/2+rand.N(delay))):
		return nil
	case <-ctx.Done():
		//nolint:errorlint // It must not look temporary.
		return fmt.Errorf("%w (the last try said: %v)", ctx.Err(), temporary.Err)
	}
}

func (b *backoff) triesFor(failure *Temporary) int {
	switch {
	case failure.After > 0:
		return invitedTries // The remote is there, and has said when to come back.
	case failure.Busy:
		return max(b.tries, transferTries)
	}
	return b.tries
}

// Retry makes a first request a few times, for as long as it fails with a *Temporary.
func Retry[T any](ctx context.Context, try func() (T, error)) (T, error) {
	return retrying(ctx, contactTries, try)
}

// RetryPatiently is Retry for a remote that has answered before. It waits as long as a transfer does.
func RetryPatiently[T any](ctx context.Context, try func() (T, error)) (T, error) {
	return retrying(ctx, transferTries, try)
}

func retrying[T any](ctx context.Context, tries int, try func() (T, error)) (T, error) {
	for b := (backoff{tries: tries}); ; {
		value, err := try()
		if err == nil {
			return value, nil
		}
		if err = b.wait(ctx, err); err != nil {
			return value, err
		}
	}
}

func retry(ctx context.Context, try func() error) error {
	_, err := retrying(ctx, transferTries, func() (struct{}, error) { return struct{}{}, try() })
	return err
}
