package transfer

import (
	"errors"
	"fmt"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

// outage fails every try for a while, just after a suspend or without one, and reports how the transfer ended.
func outage(t *testing.T, suspended bool, length time.Duration, failure error) (err error) {
	synctest.Test(t, func(t *testing.T) {
		began, asleep := time.Now(), time.Hour
		watch := &suspendWatch{clock: func() (time.Duration, time.Duration) { return time.Hour + time.Since(began), asleep }}
		watch.justWoke()
		if suspended {
			asleep += 8 * time.Hour
		}

		patience := backoff{tries: transferTries, suspends: watch}
		for err == nil && time.Since(began) < length {
			err = patience.wait(t.Context(), failure)
		}
	})
	return err
}

func TestATransferWaitsForTheNetworkAfterASuspend(t *testing.T) {
	unreachable := &Temporary{Err: errors.New("network is unreachable")}
	noSuchHost := fmt.Errorf("hub: %w", &net.DNSError{IsNotFound: true})

	for _, failure := range []error{unreachable, noSuchHost} {
		if err := outage(t, true, 2*time.Minute, failure); err != nil {
			t.Errorf("it gave up after a suspend: %v", err)
		}
		if outage(t, false, 2*time.Minute, failure) == nil || outage(t, true, 10*time.Minute, failure) == nil {
			t.Errorf("it does not give up on %v", failure)
		}
	}
	if outage(t, true, time.Minute, ErrUnauthorized) == nil {
		t.Error("a refusal is tried again")
	}
}

func TestASuspendBetweenJobsExcusesNothing(t *testing.T) {
	awake, asleep := time.Hour, time.Duration(0)
	watch := &suspendWatch{clock: func() (time.Duration, time.Duration) { return awake, asleep }}
	watch.justWoke()

	awake, asleep = 2*time.Hour, time.Hour
	if watch.justWoke() {
		t.Error("a suspend up to an hour ago counts as recent")
	}
}
