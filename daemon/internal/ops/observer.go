package ops

import "karapace.org/karapace/store/panics"

// Observer hears what happens. For each job the calls come in order, the last
// being JobFinished. They must not block.
type Observer interface {
	JobNew(*Job)
	JobProgress(*Job)
	JobFinished(*Job)
	// JobForgotten comes when a finished job is no longer kept.
	JobForgotten(*Job)
	EnvironmentsChanged()
}

// Deaf is an Observer that ignores everything, for others to embed.
type Deaf struct{}

// JobNew implements Observer.
func (Deaf) JobNew(*Job) {}

// JobProgress implements Observer.
func (Deaf) JobProgress(*Job) {}

// JobFinished implements Observer.
func (Deaf) JobFinished(*Job) {}

// JobForgotten implements Observer.
func (Deaf) JobForgotten(*Job) {}

// EnvironmentsChanged implements Observer.
func (Deaf) EnvironmentsChanged() {}

// Observe adds an observer.
func (d *Daemon) Observe(observer Observer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.observers = append(d.observers, observer)
}

func (d *Daemon) tell(event func(Observer)) {
	d.mu.Lock()
	observers := d.observers
	d.mu.Unlock()
	for _, observer := range observers {
		// A bug in one observer must not keep a job's end from the others. Catch logs it.
		_ = panics.Catch(func() error {
			event(observer)
			return nil
		})
	}
}
