package exit

import (
	"errors"
	"fmt"
	"testing"

	"karapace.org/karapace/dbusapi"
)

func TestAWrappedErrorKeepsItsStatus(t *testing.T) {
	for want, err := range map[int]error{
		1: errors.New("other"), 2: Usage("wrong"), 3: dbusapi.IntegrityFailure.With("damaged"),
		130: dbusapi.Cancelled.With("cancelled"), 42: errors.Join(Usage("wrong"), &Error{Status: 42}),
	} {
		if got := Status(fmt.Errorf("context: %w", err)); got != want {
			t.Errorf("%v gives %d, want %d", err, got, want)
		}
	}
}
