package transfer

import (
	"context"
	"errors"
	"sync"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/internal/ability"
	"karapace.org/karapace/transfer/wire"
)

// uploader sends the objects that a remote lacks, each in the best way that the remote offers.
type uploader struct {
	client  *Client
	session *store.Session
	parcel  parcel
	force   bool
	meter   *meter
	bases   baseFinder

	// compact is set for a directory that keeps its larger objects only as streams.
	compact bool

	mu sync.Mutex
	// successions are the pairs of versions between which a compact directory got a delta.
	successions []succession
}

func newUploader(client *Client, session *store.Session, p parcel, opts PushOptions) *uploader {
	return &uploader{
		client:  client,
		session: session,
		parcel:  p,
		force:   opts.Force,
		meter:   newMeter(Uploading, opts.Progress),
		bases:   baseFinder{tars: tarsOf(p.record.Metadata, p.layers)},
	}
}

// run sends the objects. tagged is the environment that the push's tag points at now, or zero.
func (u *uploader) run(ctx context.Context, tagged store.EnvID) (err error) {
	if dir, ok := u.client.remote.(directory); ok {
		if u.compact, err = dir.IsCompact(ctx); err != nil {
			return err
		}
	}

	missing, err := u.findMissing(ctx)
	if err != nil || len(missing) == 0 {
		return err
	}

	// How far an object will compress is not known beforehand.
	if checker, ok := u.client.remote.(RoomChecker); ok && !u.compact {
		if err := checker.CheckRoom(u.meter.total); err != nil {
			return err
		}
	}
	if err := u.findRelatives(ctx, tagged); err != nil {
		return err
	}

	return forEach(ctx, parallelObjects, missing, func(ctx context.Context, _ int, digest store.Digest) error {
		if hub, ok := u.client.remote.(Uploader); ok {
			return u.sendAsStream(ctx, hub, digest)
		}
		return u.sendAsFiles(ctx, digest)
	})
}

func (u *uploader) findMissing(ctx context.Context) ([]store.Digest, error) {
	objects := u.parcel.objects
	present := make([]bool, len(objects))

	form := plainForm
	if u.compact {
		form = standaloneForm
	}

	if !u.force {
		lookUp := func(ctx context.Context, i int, object wire.PlannedObject) (err error) {
			present[i], err = u.client.hasObject(ctx, object, form)
			return err
		}
		if err := forEach(ctx, parallelLookups, objects, lookUp); err != nil {
			return nil, err
		}
	}

	var missing []store.Digest
	for i, object := range objects {
		if present[i] {
			u.meter.countSkipped(object.Size)
		} else {
			u.meter.expect(object.Key, object.Size)
			missing = append(missing, object.Key)
		}
	}
	return missing, nil
}

// objectForm says in which forms an object counts as being on a remote.
type objectForm int

const (
	plainForm      objectForm = iota // only the plain copy
	standaloneForm                   // also the compressed stream
	anyForm                          // also a chain of deltas from another object
)

func (c *Client) hasObject(ctx context.Context, object wire.PlannedObject, form objectForm) (bool, error) {
	has, err := c.hasBlob(ctx, objectBlob(object.Key), object.Size)
	if err != nil || has || form == plainForm {
		return has, err
	}

	steps, err := c.routeFromNothing(ctx, object.Key)
	if err == nil {
		err = c.checkFiles(ctx, steps)
	}
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrIntegrity) {
		return false, nil
	}
	return err == nil && (form == anyForm || len(steps) == 1), err
}

// findRelatives puts the version that the tag now points at first: that is the
// one that the remote and those who pull from it are sure to have.
func (u *uploader) findRelatives(ctx context.Context, tagged store.EnvID) error {
	switch u.client.remote.(type) {
	case Uploader, DeltaKeeper, ability.DeltaAttacher:
	default:
		return nil
	}

	listing, err := u.session.Store().List()
	if err != nil {
		return err
	}

	env := u.parcel.record.Metadata
	u.bases.addRelative(u.remoteTars(ctx, tagged))
	u.bases.addLocalRelatives(u.session, listing.Relatives(env.Name, env.ID))
	return nil
}

// remoteTars is best effort: without it the push only has fewer bases to choose from.
func (u *uploader) remoteTars(ctx context.Context, id store.EnvID) []store.Digest {
	if id.IsZero() {
		return nil
	}

	env, err := u.client.readEnvironment(ctx, id)
	if err != nil {
		return nil
	}

	layers, _ := u.client.gatherLayers(ctx, u.session, env.Metadata.TreeLayers(), store.LayerKey{})
	return tarsOf(env.Metadata, layers)
}
