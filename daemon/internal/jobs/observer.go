package jobs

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
func (r *Runner) Observe(observer Observer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.observers = append(r.observers, observer)
}

func (r *Runner) tell(event func(Observer)) {
	r.mu.Lock()
	observers := r.observers
	r.mu.Unlock()
	for _, observer := range observers {
		// A bug in one observer must not keep a job's end from the others. Catch logs it.
		_ = panics.Catch(func() error {
			event(observer)
			return nil
		})
	}
}
