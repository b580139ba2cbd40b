package delta

import (
	"sync"
	"time"

	"github.com/klauspost/compress/zstd"
)

// stored is the level that does not compress.
const stored zstd.EncoderLevel = 0

// keepsUp lists, best first, the fastest link in bytes a second that one worker
// can fill at each level. The last row is where compressing stops paying at all.
var keepsUp = []struct {
	level zstd.EncoderLevel
	rate  float64
}{
	{zstd.SpeedBetterCompression, 16e6},
	{zstd.SpeedDefault, 36e6},
	{zstd.SpeedFastest, 80e6},
}

// deltaAllowance is how many changed bytes get full effort on any link. A delta
// is kept and pulled by everyone, so its size matters beyond this one transfer.
const deltaAllowance = 192 << 20

// effort picks each frame's compression level from how long writes have blocked.
type effort struct {
	fitToLink, quick bool
	workers          int

	mu             sync.Mutex
	allowance      int64
	bytes, seconds float64 // decaying sums over the latest frames
}

func newEffort(opts Options, hasBase bool, workers int) *effort {
	e := &effort{fitToLink: opts.FitToLink, quick: opts.Quick, workers: workers}
	if hasBase {
		e.allowance = deltaAllowance
	}
	return e
}

func (e *effort) observe(bytes int, took time.Duration) {
	const decay = 0.9
	e.mu.Lock()
	defer e.mu.Unlock()
	e.bytes = e.bytes*decay + float64(bytes)
	e.seconds = e.seconds*decay + took.Seconds()
}

func (e *effort) next(fresh int64) zstd.EncoderLevel {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.allowance -= fresh
	if e.quick && !e.fitToLink {
		return zstd.SpeedDefault
	}
	if !e.fitToLink || e.allowance >= 0 {
		return keepsUp[0].level
	}
	if e.seconds == 0 {
		return zstd.SpeedFastest
	}
	for _, row := range keepsUp {
		if e.bytes/e.seconds <= row.rate*float64(e.workers) {
			return row.level
		}
	}
	return stored
}
