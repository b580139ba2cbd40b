package packed

import (
	"context"
	"io"
	"sync/atomic"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
)

// arrivals are the objects that are being rebuilt, and the unpacking that reads them meanwhile.
type arrivals struct {
	session *store.Session
	objects map[store.Digest]*store.Incoming

	// ended is closed when no more bytes will come.
	ended     chan struct{}
	unpacking panics.Group
	followers []io.Closer
}

func newArrivals(session *store.Session) *arrivals {
	return &arrivals{session: session, objects: map[store.Digest]*store.Incoming{}, ended: make(chan struct{})}
}

// expect starts an object from its first byte, unless a pull has just brought it.
func (a *arrivals) expect(ctx context.Context, object store.Digest) error {
	incoming, err := a.session.Receive(ctx, object)
	if incoming == nil {
		return err
	}
	a.objects[object] = incoming
	return incoming.Rewind(0)
}

func (a *arrivals) startUnpacking(version Version, unpack func(store.Metadata, []layertar.Opener)) error {
	var tars []layertar.Opener
	for _, key := range version.Metadata.TreeLayers() {
		layer, err := store.ParseLayer(key, version.Layers[key])
		if err != nil {
			return err
		}
		if layer.TarHash.IsZero() {
			continue
		}

		open, err := a.opener(layer.TarHash)
		if err != nil {
			return err
		}
		tars = append(tars, open)
	}

	a.unpacking.Go(func() error {
		unpack(version.Metadata, tars)
		return nil
	})
	return nil
}

// opener follows an arriving tar the first time, and reads it from the store after that.
func (a *arrivals) opener(tar store.Digest) (layertar.Opener, error) {
	fromStore := func() (io.ReadCloser, error) { return a.session.OpenObject(tar) }
	if a.objects[tar] == nil {
		return fromStore, nil
	}

	follower, err := a.objects[tar].Follow()
	if err != nil {
		return nil, err
	}
	a.followers = append(a.followers, follower)

	var taken atomic.Bool
	return func() (io.ReadCloser, error) {
		if taken.CompareAndSwap(false, true) {
			return io.NopCloser(follower), nil
		}
		<-a.ended
		return fromStore()
	}, nil
}

// finish closes the objects first, which ends the reading of any that is not whole.
func (a *arrivals) finish() {
	for _, incoming := range a.objects {
		incoming.Close()
	}
	close(a.ended)

	_ = a.unpacking.Wait() // A panic was logged when it happened.
	for _, follower := range a.followers {
		_ = follower.Close()
	}
}
