package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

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
	// MayReplace, if set, can refuse to move the tag away from another environment. It is asked before
	// the upload and again when the tag is written: in the same step, if the remote is a TagSwapper.
	// With it, a tag that cannot be read is not replaced either.
	MayReplace func(current Resolution) error
	// Signature, if set, signs the tag's wire.Entry.Statement with SignedAt as its time.
	Signature wire.Signature
	SignedAt  store.Timestamp
	Progress  Progress
}

// PushResult tells what a push did.
type PushResult struct {
	Stats
	// Resolution is the tag's value now, and Replaced the other environment that it pointed at. Either may be zero.
	Resolution, Replaced Resolution
	Notes                []string
}

// pushTries bounds the fresh starts of a push whose blobs are pruned before it sets its tag.
const pushTries = 3

// Push sends an environment, which the session has pinned: objects, layers,
// metadata and then the tag, so that whatever is visible on the remote is whole.
func (c *Client) Push(
	ctx context.Context, session *store.Session, env store.Metadata, opts PushOptions,
) (PushResult, error) {
	opts.Progress = opts.Progress.steady()

	parcel, err := packParcel(session, env, opts.Snapshots)
	if err != nil {
		return PushResult{}, err
	}

	tag := tagWriter{client: c, parcel: parcel, opts: opts}
	if err := c.askPermission(ctx, parcel, opts); err != nil {
		return PushResult{}, err
	}
	if err := tag.check(ctx); err != nil {
		return PushResult{}, err
	}

	var upload *uploader
	for try := 1; ; try++ {
		upload = newUploader(c, session, parcel, opts)
		if err := upload.run(ctx, tag.current.EnvID); err != nil {
			return PushResult{}, err
		}
		if err := c.sendRecords(ctx, parcel, opts.Force); err != nil {
			return PushResult{}, err
		}

		err := tag.write(ctx)
		if err == nil {
			break
		}
		if !errors.Is(err, errPruned) || try == pushTries {
			return PushResult{}, err
		}
	}

	// The push is complete. What follows only tidies up, so a failure is a note.
	notes := slices.Concat(parcel.notes, tag.notes)
	if err := session.AddOrigin(env.ID, store.Origin{Remote: c.Name(), Name: opts.Tag.Name}); err != nil {
		notes = append(notes, fmt.Sprintf("the push is complete, but could not be noted in the store: %v", err))
	}
	if err := upload.shrinkOlderVersions(ctx); err != nil {
		notes = append(notes, fmt.Sprintf("the push is complete, but the version before it was not made smaller: %v; "+
			"`karapacectl remote compact` tries again", err))
	}

	return PushResult{
		Stats:      upload.meter.result(c.link),
		Resolution: tag.written,
		Replaced:   tag.replaced(),
		Notes:      notes,
	}, nil
}

// parcel is an environment as a remote is to hold it.
type parcel struct {
	record  wire.Environment
	layers  []layerFile
	objects []wire.PlannedObject
	notes   []string
}

func packParcel(session *store.Session, env store.Metadata, snapshots []wire.Snapshot) (parcel, error) {
	// State and ref_count are local matters.
	env.RefCount = 1
	if env.State != store.Defined {
		env.State = store.Built
	}
	p := parcel{record: wire.Environment{Metadata: env, Snapshots: snapshots}}

	manifest, err := session.Manifest(env)
	if err != nil {
		return parcel{}, err
	}

	for _, key := range p.record.Layers() {
		layer, data, err := session.LayerFile(key)
		if isMissing(err) && key == env.PolicyLayer && !manifest.Checkable() {
			p.notes = append(p.notes, noPolicyNote)
			continue
		}
		if err != nil {
			return parcel{}, err
		}
		p.layers = append(p.layers, layerFile{key: key, layer: layer, data: data})
	}

	// An environment that arrived without its manifest goes on without it.
	digests := objectsOf(p.layers)
	if _, present := session.ObjectSize(env.ManifestHash); present {
		digests = withManifest(env, digests)
	}

	for _, digest := range digests {
		object, err := session.OpenObject(digest)
		if err != nil {
			return parcel{}, err
		}
		p.objects = append(p.objects, wire.PlannedObject{Key: digest, Size: object.Size()})
		_ = object.Close()
	}
	return p, nil
}

func isMissing(err error) bool {
	damage, ok := errors.AsType[*store.Damage](err)
	return ok && damage.Missing()
}

// askPermission gets a refusal before the upload, from a remote that can tell.
func (c *Client) askPermission(ctx context.Context, p parcel, opts PushOptions) error {
	checker, ok := c.remote.(PushChecker)
	if !ok {
		return nil
	}

	plan := wire.PushPlan{EnvID: p.record.Metadata.ID, Objects: p.objects}
	if opts.Tag != (wire.Ref{}) {
		plan.Tag = opts.Tag.String()
	}
	return retry(ctx, func() error { return checker.CheckPush(ctx, plan) })
}

// sendRecords sends the layers and then the metadata.
func (c *Client) sendRecords(ctx context.Context, p parcel, force bool) error {
	err := forEach(ctx, parallelLookups, p.layers, func(ctx context.Context, _ int, file layerFile) error {
		if !force {
			has, err := c.hasBlob(ctx, layerBlob(file.key), int64(len(file.data)))
			if err != nil || has {
				return err
			}
		}
		return c.putRecord(ctx, layerBlob(file.key), file.data)
	})
	if err != nil {
		return err
	}

	sendMetadata := func(ctx context.Context) error {
		record, err := c.withEarlierSnapshots(ctx, p.record)
		if err != nil {
			return err
		}
		return c.putRecord(ctx, metadataBlob(record.Metadata.ID), record.Encode())
	}

	// Without the lock, two pushes of one environment could each drop the other's snapshots.
	if dir, ok := c.remote.(directory); ok {
		return dir.WithLock(ctx, sendMetadata)
	}
	return sendMetadata(ctx)
}

// withEarlierSnapshots keeps a second push of an environment from dropping the snapshots of the first.
func (c *Client) withEarlierSnapshots(ctx context.Context, ours wire.Environment) (wire.Environment, error) {
	theirs, err := c.readEnvironment(ctx, ours.Metadata.ID)
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrIntegrity) {
		return ours, nil
	}
	if err != nil || theirs.Metadata.BaseLayer != ours.Metadata.BaseLayer {
		return ours, err
	}

	ours.Snapshots = slices.Clone(ours.Snapshots)
	for _, earlier := range theirs.Snapshots {
		if !slices.ContainsFunc(ours.Snapshots, func(s wire.Snapshot) bool { return s.Layer == earlier.Layer }) {
			ours.Snapshots = append(ours.Snapshots, earlier)
		}
	}
	return ours, nil
}

// hasBlob reports whether the remote has a blob, with the right size if it tells one.
func (c *Client) hasBlob(ctx context.Context, blob wire.Blob, size int64) (bool, error) {
	theirs, err := c.stat(ctx, blob)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil && (theirs == 0 || theirs == size), err
}

func (c *Client) putRecord(ctx context.Context, blob wire.Blob, data []byte) error {
	return retry(ctx, func() error {
		return c.remote.Put(ctx, blob, io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))))
	})
}
