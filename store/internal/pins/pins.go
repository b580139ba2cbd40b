// Package pins keeps what a job uses safe from garbage collection.
//
// A job pins a key before it looks at the thing, and a collector removes a thing
// only while it holds the table's lock. So the job either sees the thing gone, or keeps it.
package pins

import "sync"

// Table counts the users of each key. The zero value is empty. Things of
// different kinds may share a table: an equal key of another kind only spares more.
type Table[K comparable] struct {
	mu     sync.Mutex
	counts map[K]int
	// touched is every key that was pinned at any moment of the running collection.
	// A job may begin, commit and end between the collector's reading and its deleting.
	touched map[K]struct{}
}

// Add pins a key.
func (t *Table[K]) Add(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()

	if t.counts == nil {
		t.counts = map[K]int{}
	}
	t.counts[key]++
	if t.touched != nil {
		t.touched[key] = struct{}{}
	}
}

// Release undoes one Add.
func (t *Table[K]) Release(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()

	t.counts[key]--
	if t.counts[key] == 0 {
		delete(t.counts, key)
	}
	if len(t.counts) == 0 {
		t.counts = nil // A map never shrinks, and one job can pin every key of the store.
	}
}

// Touch spares a key for the rest of the running collection.
func (t *Table[K]) Touch(key K) {
	t.Add(key)
	t.Release(key)
}

// InUse reports whether a key is pinned now.
func (t *Table[K]) InUse(key K) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts[key] > 0
}

// IfOnlyOwn runs change, which must be quick, if the key has no pins but the
// caller's own, which number own. Nobody can pin it meanwhile.
func (t *Table[K]) IfOnlyOwn(key K, own int, change func() error) (ran bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()

	if t.counts[key] > own {
		return false, nil
	}
	return true, change()
}

// BeginCollection records touched keys until end is called. Only one collection may run at a time.
func (t *Table[K]) BeginCollection() (end func()) {
	t.mu.Lock()
	defer t.mu.Unlock()

	t.touched = map[K]struct{}{}
	for key := range t.counts {
		t.touched[key] = struct{}{}
	}
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.touched = nil
	}
}

// Touched reports whether a key has been pinned at any moment of the running collection.
func (t *Table[K]) Touched(key K) bool {
	t.mu.Lock()
	defer t.mu.Unlock()

	_, touched := t.touched[key]
	return touched
}

// IfUntouched runs remove, which must be quick, unless the key was touched. Nobody can pin it meanwhile.
func (t *Table[K]) IfUntouched(key K, remove func() error) (ran bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()

	if _, touched := t.touched[key]; touched {
		return false, nil
	}
	return true, remove()
}
