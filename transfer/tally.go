package transfer

import (
	"sync"

	"karapace.org/karapace/store"
)

// Phase is a stage of a transfer.
type Phase string

// The phases. A pull unpacks while it downloads; Unpacking is what is left after that.
const (
	Uploading   Phase = "upload"
	Downloading Phase = "download"
	Unpacking   Phase = "unpack"
)

// Progress hears of bytes of content, whatever their size on the wire. Within a
// phase done never falls. A total of 0 is unknown.
type Progress func(phase Phase, done, total int64)

// Stats says what a transfer moved and what it saved.
type Stats struct {
	// WireBytes went over the link, both ways, protocol included.
	WireBytes int64
	// ContentBytes is the size of all the environment's objects.
	ContentBytes int64
	// ResumedBytes had arrived in an earlier, interrupted transfer.
	ResumedBytes int64
	// StreamBytes is the part of WireBytes that a push left as streams for those who pull.
	StreamBytes int64
	// Moved and Skipped count objects; Deltas counts the moved ones that had a base.
	Moved, Skipped, Deltas int
}

// tally adds up the progress of objects that move side by side.
type tally struct {
	phase    Phase
	progress Progress

	mu          sync.Mutex
	objects     map[store.Digest]*extent
	done, total int64
	stats       Stats
}

type extent struct{ done, size int64 }

func newTally(phase Phase, progress Progress) *tally {
	if progress == nil {
		progress = func(Phase, int64, int64) {}
	}
	return &tally{phase: phase, progress: progress, objects: map[store.Digest]*extent{}}
}

// reach notes that an object has got to done of size bytes; a smaller value than before is ignored.
func (t *tally) reach(digest store.Digest, done, size int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.objects[digest]
	if e == nil {
		e = &extent{}
		t.objects[digest] = e
	}
	now := extent{max(e.done, done), max(e.size, size, done)}
	t.done, t.total, *e = t.done+now.done-e.done, t.total+now.size-e.size, now
	// Sizes come first, one by one, and half a total would mislead.
	if done > 0 {
		t.progress(t.phase, t.done, t.total)
	}
}

func (t *tally) count(change func(*Stats)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(&t.stats)
}

func (t *tally) skipped(size int64) {
	t.count(func(s *Stats) { s.Skipped, s.ContentBytes = s.Skipped+1, s.ContentBytes+size })
}

func (t *tally) moved(size, resumed int64, asDelta bool) {
	t.count(func(s *Stats) {
		s.Moved, s.ContentBytes, s.ResumedBytes = s.Moved+1, s.ContentBytes+size, s.ResumedBytes+resumed
		if asDelta {
			s.Deltas++
		}
	})
}

func (t *tally) result(link *Link) Stats {
	t.count(func(s *Stats) { s.WireBytes = link.bytes.Load() })
	return t.stats
}
