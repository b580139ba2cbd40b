package panics_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"karapace.org/karapace/store/panics"
)

func TestAWorkersPanicIsTheGroupsErrorAndStopsTheOthers(t *testing.T) {
	group, ctx := panics.WithContext(t.Context())
	group.Go(func() error {
		<-ctx.Done()
		return ctx.Err()
	})
	group.Go(func() error { panic("boom") })

	err := group.Wait()
	if err == nil || errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), "boom") {
		t.Fatalf("got %v, want the panic", err)
	}
}

func TestAPanicThatNobodyWaitsForEndsOnlyItsGoroutine(t *testing.T) {
	ended := make(chan struct{})
	panics.Go(func() {
		defer close(ended)
		panic("boom")
	})
	<-ended

	if err := panics.Catch(func() error { return nil }); err != nil {
		t.Fatal(err)
	}
}
