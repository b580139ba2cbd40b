// Package route chooses among the delta streams that a remote lists. A route is a chain of
// streams that leads to a wanted object, from one that the puller has or from nothing.
//
// The indexes come from the remote and may say anything, so every search is bounded.
package route

import (
	"cmp"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

const (
	// maxSteps bounds a route that is only a short cut. Each step writes a whole version to disk.
	maxSteps = 12
	// maxIndexes bounds the indexes that one search reads.
	maxIndexes = 4 * maxSteps
)

// Step makes Target from the stream's base.
type Step struct {
	Target store.Digest
	Stream wire.DeltaStream
}

// Base returns the object that the step starts from, or zero for none.
func (s Step) Base() store.Digest { return store.Digest(s.Stream.Base) }

// Route is steps in order. Each one's target is the next one's base.
type Route []Step

// Bytes returns the size of all the route's streams.
func (r Route) Bytes() int64 {
	var total int64
	for _, step := range r {
		total += min(max(step.Stream.Size, 0), 1<<56)
	}
	return total
}

// Indexes returns the list of streams for an object.
type Indexes func(store.Digest) (wire.DeltaIndex, error)

// FromStore returns the smallest route to target from an object that the store has,
// or nil if there is none of less than limit bytes.
func FromStore(target store.Digest, limit int64, has func(store.Digest) bool, indexes Indexes) (Route, error) {
	visited := map[store.Digest]bool{}

	// Each open route ends at the target, and is extended backwards.
	for open := []Route{nil}; len(open) > 0; {
		slices.SortStableFunc(open, func(a, b Route) int { return cmp.Compare(a.Bytes(), b.Bytes()) })
		best := open[0]
		open = open[1:]

		if best.Bytes() >= limit {
			break
		}

		start := target
		if len(best) > 0 {
			start = best[0].Base()
			if has(start) {
				return best, nil
			}
		}
		if visited[start] || len(best) == maxSteps || len(visited) == maxIndexes {
			continue
		}
		visited[start] = true

		index, err := indexes(start)
		if err != nil {
			return nil, err
		}
		open = append(open, extend(best, start, index, visited)...)
	}
	return nil, nil
}

// extend returns a longer route for each of the object's smallest deltas.
func extend(rest Route, object store.Digest, index wire.DeltaIndex, visited map[store.Digest]bool) []Route {
	streams := index.All()
	slices.SortFunc(streams, func(a, b wire.DeltaStream) int { return cmp.Compare(a.Size, b.Size) })

	var routes []Route
	for _, stream := range streams[:min(len(streams), maxIndexes)] {
		step := Step{Target: object, Stream: stream}
		if !step.Base().IsZero() && !visited[step.Base()] {
			routes = append(routes, append(Route{step}, rest...))
		}
	}
	return routes
}

// FromNothing returns the route that needs nothing of the store: the compressed object,
// or in a compact directory the deltas that lead back to it from a newer version.
func FromNothing(target store.Digest, indexes Indexes) (Route, error) {
	var steps Route

	for object := target; len(steps) < maxIndexes; {
		index, err := indexes(object)
		if err != nil {
			return nil, err
		}

		stream, found := index.From(wire.Base{})
		if !found {
			stream, found = index.From(wire.Base(index.Source))
		}
		if !found {
			return nil, store.Errorf(store.ErrNotFound, "%s lists no way to make its object",
				wire.DeltaIndexPath(object))
		}

		step := Step{Target: object, Stream: stream}
		steps = append(Route{step}, steps...)
		if step.Base().IsZero() {
			return steps, nil
		}
		object = step.Base()
	}

	return nil, store.Errorf(store.ErrIntegrity,
		"%s starts a chain of more than %d deltas", wire.DeltaIndexPath(target), maxIndexes)
}
