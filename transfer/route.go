package transfer

import (
	"cmp"
	"context"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// maxChain bounds a chain of deltas. Each link writes a whole version to disk.
const maxChain = 12

// routes lists ways to the object. A route starts at an object in the store, and
// each further element, and then the target, is a delta against the one before.
func (r *receipt) routes(ctx context.Context, bases []store.Digest) ([][]store.Digest, error) {
	indexer, ok := r.remote.(DeltaIndexer)
	if !ok {
		var routes [][]store.Digest
		for _, base := range bases {
			routes = append(routes, []store.Digest{base})
		}
		return routes, nil
	}
	route, err := r.shortestChain(ctx, indexer, len(bases) > 0)
	if err != nil || route == nil {
		return nil, err
	}
	return [][]store.Digest{route}, nil
}

// shortestChain searches back from the target, cheapest first, for an object that the store has.
func (r *receipt) shortestChain(ctx context.Context, indexer DeltaIndexer, mayHaveOlder bool) ([]store.Digest, error) {
	type chain struct {
		steps []store.Digest // oldest first, ending in the target
		bytes int64
	}
	limit, seen := r.size, map[store.Digest]bool{r.digest: true}
	for open := []chain{{steps: []store.Digest{r.digest}}}; len(open) > 0 && len(seen) <= 4*maxChain; {
		slices.SortFunc(open, func(a, b chain) int { return cmp.Compare(a.bytes, b.bytes) })
		best := open[0]
		if open = open[1:]; best.bytes >= limit {
			break
		}
		if len(best.steps) > 1 {
			if _, present := r.session.ObjectSize(best.steps[0]); present {
				return best.steps[:len(best.steps)-1], nil
			}
			if !mayHaveOlder || len(best.steps) > maxChain {
				continue
			}
		}
		index, err := retrying(ctx, transferTries, func() (wire.DeltaIndex, error) { return indexer.DeltaIndex(ctx, best.steps[0]) })
		if err != nil && (len(best.steps) == 1 || !dispensable(err)) {
			return nil, err
		}
		for _, stream := range index.Streams {
			base := store.Digest(stream.Base)
			if base.IsZero() && len(best.steps) == 1 {
				limit = min(limit, stream.Size)
			} else if !base.IsZero() && !seen[base] {
				seen[base] = true
				open = append(open, chain{append([]store.Digest{base}, best.steps...), best.bytes + max(stream.Size, 0)})
			}
		}
	}
	return nil, nil
}
