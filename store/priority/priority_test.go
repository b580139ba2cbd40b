package priority_test

import (
	"testing"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/store/priority"
)

// grandchildsPolicy starts a goroutine that calls first, and asks a worker of a worker of it.
func grandchildsPolicy(t *testing.T, first func()) *unix.SchedAttr {
	found := make(chan *unix.SchedAttr)
	panics.Go(func() {
		first()
		panics.Go(func() {
			var workers panics.Group
			workers.Go(func() error {
				attr, err := unix.SchedGetAttr(0, 0)
				if err != nil {
					t.Error(err)
				}
				found <- attr
				return nil
			})
		})
	})
	return <-found
}

func TestWorkersInheritALowPriorityAndNobodyElseDoes(t *testing.T) {
	usual := grandchildsPolicy(t, func() {})
	if low := grandchildsPolicy(t, priority.Lower); low.Nice < 15 || low.Policy != unix.SCHED_BATCH {
		t.Errorf("a lowered job's worker has %+v", low)
	}
	for range 100 {
		if after := grandchildsPolicy(t, func() {}); after.Nice != usual.Nice || after.Policy != usual.Policy {
			t.Fatalf("another job's worker has %+v", after)
		}
	}
}
