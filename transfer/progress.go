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
	Compacting  Phase = "compact"
	Pruning     Phase = "prune"
)

// Progress hears of bytes of content, whatever their size on the wire. Within a
// phase done never falls. A total of 0 is unknown.
type Progress func(phase Phase, done, total int64)

// steady returns a Progress that is never nil, and that stays silent while a second try catches up with the first.
func (p Progress) steady() Progress {
	var mu sync.Mutex
	furthest := map[Phase]int64{}

	return func(phase Phase, done, total int64) {
		mu.Lock()
		defer mu.Unlock()

		if p != nil && done >= furthest[phase] {
			furthest[phase] = done
			p(phase, done, total)
		}
	}
}

// Stats says what a transfer moved and what it saved.
type Stats struct {
	// WireBytes went over the link, both ways, protocol included.
	WireBytes int64
	// ContentBytes is the size of all the environment's objects.
	ContentBytes int64
	// ResumedBytes had arrived in an earlier, interrupted transfer.
	ResumedBytes int64
	// StreamBytes is the part of WireBytes that a push left beside the plain objects, for those who pull.
	StreamBytes int64
	// Moved and Skipped count objects; Deltas counts the moved ones that had a base.
	Moved, Skipped, Deltas int
}

// meter adds up the progress of objects that move side by side, and collects notes for the user.
type meter struct {
	phase    Phase
	progress Progress

	mu          sync.Mutex
	objects     map[store.Digest]objectProgress
	done, total int64
	stats       Stats
	notes       []string
}

type objectProgress struct{ done, size int64 }

func newMeter(phase Phase, progress Progress) *meter {
	return &meter{phase: phase, progress: progress, objects: map[store.Digest]objectProgress{}}
}

// expect adds an object to the total. It reports nothing: sizes come one by one, and half a total would mislead.
func (m *meter) expect(digest store.Digest, size int64) {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.raise(digest, objectProgress{size: size})
}

// advance notes that the first done bytes of an object have moved. A smaller value than before is ignored.
func (m *meter) advance(digest store.Digest, done int64) {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.raise(digest, objectProgress{done: done, size: done})
	if done > 0 {
		m.progress(m.phase, m.done, m.total)
	}
}

func (m *meter) raise(digest store.Digest, to objectProgress) {
	before := m.objects[digest]
	now := objectProgress{done: max(before.done, to.done), size: max(before.size, to.size)}

	m.objects[digest] = now
	m.done += now.done - before.done
	m.total += now.size - before.size
}

func (m *meter) countSkipped(size int64) {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.stats.Skipped++
	m.stats.ContentBytes += size
}

func (m *meter) countMoved(size, resumed int64, asDelta bool) {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.stats.Moved++
	m.stats.ContentBytes += size
	m.stats.ResumedBytes += resumed
	if asDelta {
		m.stats.Deltas++
	}
}

func (m *meter) note(text string) {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.notes = append(m.notes, text)
}

// result returns the figures of a transfer that has ended.
func (m *meter) result(link *Link) Stats {
	stats := m.stats
	stats.WireBytes = link.bytes.Load()
	return stats
}

func (m *meter) countStream(size int64) {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.stats.StreamBytes += size
}
