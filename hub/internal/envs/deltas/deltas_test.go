package deltas

import (
	"context"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestASmallObjectDoesNotQueueBehindALargeOne(t *testing.T) {
	s := New(nil, nil, 1)
	release, err := s.AwaitEncoder(t.Context(), smallObject+1)
	rig.Check(t, err)

	_, err = s.AwaitEncoder(t.Context(), smallObject)
	rig.Check(t, err)

	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = s.AwaitEncoder(impatient, smallObject+1)
	rig.Equal(t, err, context.Canceled)

	release()
	_, err = s.AwaitEncoder(t.Context(), smallObject+1)
	rig.Check(t, err)
}
