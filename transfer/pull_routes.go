package transfer

import (
	"context"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/internal/route"
	"karapace.org/karapace/transfer/wire"
)

// routeFinder lists the deltas that could bring one object.
type routeFinder struct {
	client  *Client
	session *store.Session
	target  store.Digest
	source  remoteObject
	// bases are objects of the store that may resemble the target, the likeliest first.
	bases []store.Digest
}

// hasStreams reports whether it is worth asking for any stream of the object.
func (f routeFinder) hasStreams() bool {
	_, ok := f.client.remote.(DeltaSource)
	return ok && (f.source.onlyStreams || f.source.size >= minDeltaSize/4)
}

// fromStore returns routes that start at an object of the store, in the order to try them.
func (f routeFinder) fromStore(ctx context.Context) ([]route.Route, error) {
	if _, listed := f.client.remote.(DeltaIndexer); listed {
		return f.fromIndexes(ctx)
	}

	// A hub makes a delta from any base that it has.
	var routes []route.Route
	for _, base := range f.bases {
		routes = append(routes, route.Route{{Target: f.target, Stream: wire.DeltaStream{Base: wire.Base(base)}}})
	}
	return routes, nil
}

func (f routeFinder) fromIndexes(ctx context.Context) ([]route.Route, error) {
	own, err := f.client.readIndex(ctx, f.target)
	if err != nil {
		return nil, err
	}

	limit := f.source.size
	if compressed, found := own.From(wire.Base{}); found {
		limit = min(limit, compressed.Size)
	}

	inStore := func(object store.Digest) bool {
		_, present := f.session.ObjectSize(object)
		return present
	}

	indexes := func(object store.Digest) (wire.DeltaIndex, error) {
		if object == f.target {
			return own, nil
		}
		if len(f.bases) == 0 {
			return wire.DeltaIndex{}, nil // The store has no earlier version for a chain to start at.
		}

		index, err := f.client.readIndex(ctx, object)
		if isStreamFailure(err) {
			return wire.DeltaIndex{}, nil
		}
		return index, err
	}

	best, err := route.FromStore(f.target, limit, inStore, indexes)
	if err != nil || best == nil {
		return nil, err
	}
	return []route.Route{best}, nil
}
