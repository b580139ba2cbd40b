package store

import (
	"sync"
)

// pins counts the sessions that use each object, layer, environment and tree.
// They share one table: an equal key of another kind only spares more.
type pins struct {
	mu     sync.Mutex
	counts map[Digest]int
	// touched is every key that was pinned at any moment of the running GC. A job
	// may begin, commit and end between GC's reading and its deleting.
	touched map[Digest]struct{}
}

func (p *pins) add(key Digest) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts == nil {
		p.counts = map[Digest]int{}
	}
	p.counts[key]++
	if p.touched != nil {
		p.touched[key] = struct{}{}
	}
}

func (p *pins) release(key Digest) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts[key]--; p.counts[key] == 0 {
		delete(p.counts, key)
	}
}

func (p *pins) inUse(key Digest) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts[key] > 0
}

// unlessInUse runs remove, which must be quick, while nobody has or can get a pin on key.
func (p *pins) unlessInUse(key Digest, remove func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts[key] > 0 {
		return Errorf(ErrBusy, "a job is using it; wait for that, or see `karapacectl jobs` and cancel it")
	}
	return remove()
}

// track records touched keys until the returned function is called.
func (p *pins) track() (stop func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.touched = map[Digest]struct{}{}
	for key := range p.counts {
		p.touched[key] = struct{}{}
	}
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.touched = nil
	}
}

// unlessTouched runs remove, which must be quick, while nobody can pin key.
func (p *pins) unlessTouched(key Digest, remove func() error) (ran bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, touched := p.touched[key]; touched {
		return false, nil
	}
	return true, remove()
}

func (p *pins) wasTouched(key Digest) bool {
	ran, _ := p.unlessTouched(key, func() error { return nil })
	return !ran
}
