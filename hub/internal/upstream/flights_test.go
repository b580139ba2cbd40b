package upstream

import (
	"context"
	"strings"
	"testing"
)

func TestAPanicInAFetchFailsOnlyItsCallers(t *testing.T) {
	flights := NewFlights()
	defer flights.Close()

	err := flights.Do(t.Context(), "key", func(context.Context) error { panic("a bug") })
	if err == nil || !strings.Contains(err.Error(), "a bug") {
		t.Errorf("the caller got %v", err)
	}

	if err := flights.Do(t.Context(), "key", func(context.Context) error { return nil }); err != nil {
		t.Errorf("the next fetch got %v", err)
	}
}
