package transfer

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// wakeGrace is how long the network may take to come back after the machine wakes.
	wakeGrace = 3 * time.Minute
	// minSuspend is more than two readings of the clocks can differ by chance.
	minSuspend = 2 * time.Second
)

// suspends is shared by all transfers, since they all sleep together.
var suspends = &suspendWatch{clock: kernelClocks}

// kernelClocks returns how long the machine has been awake, and how long asleep.
func kernelClocks() (awake, asleep time.Duration) {
	var monotonic, boot unix.Timespec
	if unix.ClockGettime(unix.CLOCK_MONOTONIC, &monotonic) != nil ||
		unix.ClockGettime(unix.CLOCK_BOOTTIME, &boot) != nil {
		return 0, 0
	}
	return time.Duration(monotonic.Nano()), time.Duration(boot.Nano() - monotonic.Nano())
}

// suspendWatch notices that the machine has slept, by looking at the clocks now and then.
type suspendWatch struct {
	clock func() (awake, asleep time.Duration)

	mu sync.Mutex
	// awake and asleep are the last reading. graceEnds is on the same clock as awake.
	awake, asleep, graceEnds time.Duration
}

// justWoke looks at the clocks, and reports whether the machine woke less than wakeGrace ago.
func (s *suspendWatch) justWoke() bool {
	s.mu.Lock()
	defer s.mu.Unlock()

	awake, asleep := s.clock()
	// After a long time without a look, the suspend may have been long ago.
	lookedLately := s.awake > 0 && awake-s.awake < wakeGrace
	if asleep-s.asleep > minSuspend && lookedLately {
		s.graceEnds = awake + wakeGrace
	}

	s.awake, s.asleep = awake, asleep
	return awake < s.graceEnds
}
