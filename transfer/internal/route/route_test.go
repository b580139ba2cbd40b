package route_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/internal/route"
	"karapace.org/karapace/transfer/wire"
)

func object(n int) store.Digest { return store.Sum(fmt.Append(nil, n)) }

func delta(from int, size int64) wire.DeltaStream {
	return wire.DeltaStream{Base: wire.Base(object(from)), Size: size}
}

// remote is the indexes of a directory.
type remote map[store.Digest]wire.DeltaIndex

func (r remote) index(target store.Digest) (wire.DeltaIndex, error) { return r[target], nil }

// cheapest tries every route of up to steps streams.
func (r remote) cheapest(target, had store.Digest, steps int) int64 {
	best := int64(math.MaxInt32)
	if target == had {
		return 0
	}
	if steps == 0 {
		return best
	}

	for _, stream := range r[target].Streams {
		best = min(best, stream.Size+r.cheapest(store.Digest(stream.Base), had, steps-1))
	}
	return best
}

func TestTheRouteFromTheStoreIsAChainAndTheSmallest(t *testing.T) {
	const objects, limit = 6, 150
	had, target := object(0), object(objects-1)

	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		indexes := remote{}
		for n := range objects {
			var index wire.DeltaIndex
			for range random.IntN(4) {
				index.Streams = append(index.Streams, delta(random.IntN(objects), 1+random.Int64N(100)))
			}
			indexes[object(n)] = index
		}

		found, err := route.FromStore(target, limit, func(d store.Digest) bool { return d == had }, indexes.index)
		want := indexes.cheapest(target, had, objects)
		if err != nil || (found != nil) != (want < limit) {
			t.Fatalf("seed %d: got %v and %v, where the smallest route has %d bytes", seed, found, err, want)
		}
		if found == nil {
			continue
		}

		reached := had
		for _, step := range found {
			if step.Base() != reached {
				t.Fatalf("seed %d: the route is no chain: %v", seed, found)
			}
			reached = step.Target
		}
		if reached != target || found.Bytes() != want {
			t.Fatalf("seed %d: the route has %d bytes and ends at %s; want %d", seed, found.Bytes(), reached, want)
		}
	}
}

func TestASearchOfEndlessIndexesEnds(t *testing.T) {
	var read int
	endless := func(store.Digest) (wire.DeltaIndex, error) {
		read++
		return wire.DeltaIndex{Streams: []wire.DeltaStream{delta(2*read, 0), delta(2*read+1, -1)}}, nil
	}

	found, err := route.FromStore(object(0), math.MaxInt64, func(store.Digest) bool { return false }, endless)
	if found != nil || err != nil || read > 100 {
		t.Fatalf("got %v and %v after %d indexes", found, err, read)
	}
}

func TestTheRouteFromNothingFollowsSources(t *testing.T) {
	madeFrom := func(source int) wire.DeltaIndex {
		return wire.DeltaIndex{Source: object(source), Streams: []wire.DeltaStream{delta(source, 1)}}
	}
	indexes := remote{object(0): madeFrom(1), object(1): madeFrom(2), object(2): {Streams: []wire.DeltaStream{{Size: 9}}}}

	found, err := route.FromNothing(object(0), indexes.index)
	if err != nil || len(found) != 3 || found[0].Target != object(2) || found.Bytes() != 11 {
		t.Fatalf("got %v and %v", found, err)
	}

	indexes[object(2)] = madeFrom(0)
	if _, err := route.FromNothing(object(0), indexes.index); !errors.Is(err, store.ErrIntegrity) {
		t.Errorf("a circle gave %v", err)
	}

	delete(indexes, object(2))
	if _, err := route.FromNothing(object(0), indexes.index); !errors.Is(err, store.ErrNotFound) {
		t.Errorf("a broken chain gave %v", err)
	}
}
