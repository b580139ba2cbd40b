package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// PushOptions adjusts a push.
type PushOptions struct {
	// Tag is the tag to set, or zero for none.
	Tag wire.Ref
	// Force sends even what the remote claims to have.
	Force bool
	// Snapshots go along, and are added to those that the remote lists.
	Snapshots []wire.Snapshot
	Progress  Progress
}

// PushResult tells what a push did.
type PushResult struct {
	Stats
	Notes []string
}

type pusher struct {
	*Client
	session   *store.Session
	opts      PushOptions
	tally     *tally
	tars      []store.Digest
	relatives relatives
	notes     []string
}

// Push sends an environment, which the session has pinned: objects, layers,
// metadata and then the tag, so that whatever is visible on the remote is whole.
func (c *Client) Push(ctx context.Context, session *store.Session, env store.Metadata, opts PushOptions) (PushResult, error) {
	p := pusher{Client: c, session: session, opts: opts, tally: newTally(Uploading, opts.Progress)}
	sent := wire.Environment{Metadata: env, Snapshots: opts.Snapshots}
	if env.State != store.Defined {
		sent.Metadata.State = store.Built
	}
	sent.Metadata.RefCount = 1
	layers, err := p.readLayers(sent)
	if err != nil {
		return PushResult{}, err
	}
	p.tars = tarsOf(env, layers)
	if err := p.sendObjects(ctx, env, objectsOf(env, layers)); err != nil {
		return PushResult{}, err
	}
	if err := p.sendRecords(ctx, sent, layers); err != nil {
		return PushResult{}, err
	}
	if opts.Tag != (wire.Ref{}) {
		if err := retry(ctx, func() error { return c.remote.SetTag(ctx, opts.Tag, wire.NewEntry(env, time.Now())) }); err != nil {
			return PushResult{}, err
		}
		if err := session.AddOrigin(env.ID, store.Origin{Remote: c.Name(), Name: opts.Tag.Name}); err != nil {
			p.notes = append(p.notes, fmt.Sprintf("the push is complete, but could not be noted in the store: %v", err))
		}
	}
	return PushResult{p.tally.result(c.link), p.notes}, nil
}

func (p *pusher) readLayers(env wire.Environment) ([]layerFile, error) {
	manifest, err := p.session.Manifest(env.Metadata)
	if err != nil {
		return nil, err
	}
	var layers []layerFile
	for _, key := range env.Layers() {
		layer, data, err := p.session.LayerFile(key)
		if damage, ok := errors.AsType[*store.Damage](err); ok && damage.Missing() && key == env.Metadata.PolicyLayer && !manifest.Checkable() {
			p.notes = append(p.notes, noPolicyNote)
			continue
		}
		if err != nil {
			return nil, err
		}
		layers = append(layers, layerFile{layer, key, data})
	}
	return layers, nil
}

func (p *pusher) lacks(ctx context.Context, blob wire.Blob, size int64) (bool, error) {
	if p.opts.Force {
		return true, nil
	}
	theirs, err := p.stat(ctx, blob)
	if errors.Is(err, store.ErrNotFound) {
		return true, nil
	}
	return theirs != 0 && theirs != size, err
}

func (p *pusher) sendObjects(ctx context.Context, env store.Metadata, objects []store.Digest) error {
	wanted := make([]bool, len(objects))
	err := each(ctx, lookups, objects, func(ctx context.Context, i int, digest store.Digest) (err error) {
		object, err := p.session.OpenObject(digest)
		if err != nil {
			return err
		}
		defer object.Close()
		if wanted[i], err = p.lacks(ctx, objectBlob(digest), object.Size()); wanted[i] {
			p.tally.reach(digest, 0, object.Size())
		} else {
			p.tally.skipped(object.Size())
		}
		return err
	})
	if err != nil || !slices.Contains(wanted, true) {
		return err
	}
	if checker, ok := p.remote.(RoomChecker); ok {
		if err := checker.CheckRoom(p.tally.total); err != nil {
			return err
		}
	}
	if err := p.findRelatives(ctx, env); err != nil {
		return err
	}
	return each(ctx, parallel, objects, func(ctx context.Context, i int, digest store.Digest) error {
		if !wanted[i] {
			return nil
		}
		return p.sendObject(ctx, digest)
	})
}

// findRelatives puts the version that the tag now points at first: that is the
// one that the remote and those who pull from it are sure to have.
func (p *pusher) findRelatives(ctx context.Context, env store.Metadata) error {
	_, uploads := p.remote.(Uploader)
	if _, keeps := p.remote.(DeltaKeeper); !uploads && !keeps {
		return nil
	}
	listing, err := p.session.Store().List()
	if err != nil {
		return err
	}
	if tars := p.taggedTars(ctx); len(tars) > 0 {
		p.relatives = relatives{tars}
	}
	p.relatives = append(p.relatives, localRelatives(p.session, listing.Relatives(env.Name, env.ID))...)
	return nil
}

// taggedTars is best effort: without it the push only has fewer bases to choose from.
func (p *pusher) taggedTars(ctx context.Context) []store.Digest {
	if p.opts.Tag == (wire.Ref{}) {
		return nil
	}
	id, err := p.lookup(ctx, p.opts.Tag)
	if err != nil {
		return nil
	}
	env, err := p.environment(ctx, id)
	if err != nil {
		return nil
	}
	layers, _ := p.layers(ctx, p.session, env.Metadata.TreeLayers(), store.LayerKey{})
	return tarsOf(env.Metadata, layers)
}

func (p *pusher) sendRecords(ctx context.Context, env wire.Environment, layers []layerFile) error {
	err := each(ctx, lookups, layers, func(ctx context.Context, _ int, layer layerFile) error {
		blob := wire.Blob{Kind: wire.Layer, Key: store.Digest(layer.key)}
		if lacks, err := p.lacks(ctx, blob, int64(len(layer.data))); err != nil || !lacks {
			return err
		}
		return p.putRecord(ctx, blob, layer.data)
	})
	if err != nil {
		return err
	}
	// Writing the metadata again must not drop the snapshots of an earlier push.
	theirs, err := p.environment(ctx, env.Metadata.ID)
	if err != nil && !errors.Is(err, store.ErrNotFound) && !errors.Is(err, store.ErrIntegrity) {
		return err
	}
	for _, snapshot := range theirs.Snapshots {
		known := slices.ContainsFunc(env.Snapshots, func(s wire.Snapshot) bool { return s.Layer == snapshot.Layer })
		if !known && theirs.Metadata.BaseLayer == env.Metadata.BaseLayer {
			env.Snapshots = append(slices.Clip(env.Snapshots), snapshot)
		}
	}
	return p.putRecord(ctx, wire.Blob{Kind: wire.Metadata, Key: store.Digest(env.Metadata.ID)}, env.Encode())
}

func (p *pusher) putRecord(ctx context.Context, blob wire.Blob, data []byte) error {
	return retry(ctx, func() error {
		return p.remote.Put(ctx, blob, io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))))
	})
}
