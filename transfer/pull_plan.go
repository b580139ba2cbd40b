package transfer

import (
	"context"
	"errors"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// pullPlan is all that a pull learns from small records, before it downloads anything large.
type pullPlan struct {
	resolution Resolution
	env        store.Metadata
	snapshots  []wire.Snapshot
	layers     []layerFile
	objects    []store.Digest

	// checkable is set if the id is a hash over the content, and has been found to be.
	checkable bool
	// noManifest and noPolicy say that the remote lacks those, as it may for an id that cannot be checked.
	noManifest, noPolicy bool

	// local is the store's own record of the id, or zero.
	local store.Metadata
	claim store.Claim
	// relatives are the local environments that may resemble this one.
	relatives []store.Metadata
	unpack    bool
}

// matchesLocal reports whether the store has a record of the same id with the same content.
func (p pullPlan) matchesLocal() bool {
	return !p.local.ID.IsZero() && p.local.DeriveID() == p.env.DeriveID()
}

func (c *Client) planPull(
	ctx context.Context, session *store.Session, ref Reference, resolution Resolution, opts PullOptions,
) (pullPlan, error) {
	remote, err := c.readEnvironment(ctx, resolution.ID)
	if errors.Is(err, store.ErrNotFound) {
		err = c.adviseRepair(err)
	}
	if err != nil {
		return pullPlan{}, err
	}
	if !opts.Snapshots {
		remote.Snapshots = nil
	}

	listing, err := session.Store().List()
	if err != nil {
		return pullPlan{}, err
	}

	plan := pullPlan{resolution: resolution, env: remote.Metadata, snapshots: remote.Snapshots}
	plan.local, _ = listing.Get(resolution.ID)

	// A signature covers only the id, so it says nothing of content that the id does not cover.
	isCovered := !plan.env.MadeByOriginal() || opts.Repair && plan.matchesLocal()
	if c.verifier != nil && !isCovered {
		return pullPlan{}, store.Errorf(store.ErrIntegrity,
			"%s on %s has content that cannot be checked against its id, and only signed content is taken from there; "+
				"have it imported and pushed again", ref, c.Name())
	}

	plan.claim = c.newClaim(listing, ref, plan, opts)
	err = c.settleClaim(ctx, session.Store(), listing.Holders(plan.claim.Name), ref, opts, &plan)
	if err != nil && !opts.DownloadOnly {
		return pullPlan{}, err
	}
	if err := c.checkManifest(ctx, session, &plan); err != nil {
		return pullPlan{}, err
	}
	if err := c.checkLayers(ctx, session, remote, &plan); err != nil {
		return pullPlan{}, err
	}

	plan.objects = objectsOf(plan.layers)
	if !plan.noManifest {
		plan.objects = withManifest(plan.env, plan.objects)
	}
	plan.relatives = listing.Relatives(plan.claim.Name, plan.env.ID)
	// The original's layers are only changes to an image that it keeps elsewhere.
	plan.unpack = plan.checkable && !opts.NoUnpack && !opts.Repair
	return plan, nil
}

// checkManifest brings the manifest into the store, and checks the id against it.
func (c *Client) checkManifest(ctx context.Context, session *store.Session, plan *pullPlan) error {
	data, err := c.manifestData(ctx, session, plan.env)

	// The protocol's text does not mention the manifest, so a client that follows it sends none.
	if errors.Is(err, store.ErrNotFound) {
		if !plan.env.MadeByOriginal() {
			return c.adviseRepair(store.Errorf(store.ErrIntegrity,
				"the manifest of %s is missing, and with it settings that its id covers", plan.env.ID.Short()))
		}
		plan.noManifest = true
		plan.claim.NoManifest = true
		return nil
	}
	if err != nil {
		return c.adviseRepair(err)
	}

	manifest, err := store.ParseManifest(data)
	if err != nil {
		return c.adviseRepair(err)
	}
	if err := plan.env.CheckID(manifest); err != nil {
		return c.adviseRepair(err)
	}

	plan.checkable = manifest.Checkable()
	_, err = session.PutObject(data)
	return err
}

// manifestData returns the verified bytes of an environment's manifest, from the nearest place that has them.
func (c *Client) manifestData(ctx context.Context, session *store.Session, env store.Metadata) ([]byte, error) {
	if data, err := session.ReadObject(env.ManifestHash); err == nil {
		return data, nil
	}

	data, err := c.readRecord(ctx, objectBlob(env.ManifestHash))
	if errors.Is(err, store.ErrNotFound) {
		// Every imported tree has the same manifest.
		if usual := store.NewManifest().Encode(); store.Sum(usual) == env.ManifestHash {
			return usual, nil
		}
	}
	if err != nil {
		return nil, err
	}

	if got := store.Sum(data); got != env.ManifestHash {
		return nil, store.Errorf(store.ErrIntegrity,
			"the bytes received for object %s have the hash %s", env.ManifestHash, got)
	}
	return data, nil
}

// checkLayers reads the layers, each of which is checked against its key.
func (c *Client) checkLayers(
	ctx context.Context, session *store.Session, remote wire.Environment, plan *pullPlan,
) error {
	var optional store.LayerKey
	if plan.env.MadeByOriginal() {
		optional = plan.env.PolicyLayer
	}

	layers, err := c.gatherLayers(ctx, session, remote.Layers(), optional)
	if err != nil {
		return err
	}

	for _, file := range layers {
		if !slices.Contains(plan.env.Layers(), file.key) && !file.layer.IsSnapshotOf(plan.env) {
			return c.adviseRepair(store.Errorf(store.ErrIntegrity,
				"layer %s is not a snapshot of %s", file.key, plan.env.ID.Short()))
		}
	}

	plan.layers = layers
	plan.noPolicy = len(layers) < len(remote.Layers())
	return nil
}
