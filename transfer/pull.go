package transfer

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

const noPolicyNote = "its policy layer is absent, because the original Karapace does not transfer one"

// PullOptions adjusts a pull.
type PullOptions struct {
	// Name is the local name. By default it is the reference's.
	Name store.Name
	// NoUnpack leaves the tree to be unpacked when it is first needed.
	NoUnpack bool
	// Snapshots also fetches the snapshots that the remote lists.
	Snapshots bool
	// Repair only replaces damaged files: no name moves, and a sound record stays as it is.
	Repair   bool
	Progress Progress
}

// PullResult tells what a pull did.
type PullResult struct {
	Stats
	Environment store.Metadata
	// Name is the name that the environment was pulled under.
	Name store.Name
	// Snapshots are those that were asked for and are now in the store.
	Snapshots []wire.Snapshot
	// LinkedFiles is how many files of the tree are shared with an older version.
	LinkedFiles int64
	Notes       []string
}

// Pull fetches an environment. It checks the chain from the id before it
// downloads anything large, and commits the metadata last, so the environment is
// whole or absent.
func (c *Client) Pull(ctx context.Context, session *store.Session, ref Reference, opts PullOptions) (PullResult, error) {
	id, err := c.Resolve(ctx, ref)
	if err != nil {
		return PullResult{}, err
	}
	remote, err := c.environment(ctx, id)
	if errors.Is(err, store.ErrNotFound) {
		err = c.blame(err)
	}
	if err != nil {
		return PullResult{}, err
	}
	if !opts.Snapshots {
		remote.Snapshots = nil
	}
	env := remote.Metadata
	listing, err := session.Store().List()
	if err != nil {
		return PullResult{}, err
	}
	claim, err := c.claim(ctx, session.Store(), listing, ref, env, opts)
	if err != nil {
		return PullResult{}, err
	}
	manifest, layers, err := c.chain(ctx, session, remote)
	if err != nil {
		return PullResult{}, err
	}

	kin := listing.Relatives(claim.Name, id)
	f := fetcher{
		Client: c, session: session, tally: newTally(Downloading, opts.Progress),
		tars: tarsOf(env, layers), relatives: localRelatives(session, kin),
	}
	// The original's layers are only changes to an image that it keeps elsewhere.
	unpack := !opts.NoUnpack && !opts.Repair && manifest.Checkable()
	tree, err := f.fetchAll(ctx, env, objectsOf(env, layers), unpack, kin)
	if err != nil {
		return PullResult{}, err
	}
	for _, layer := range layers {
		if err := session.PutLayerFile(layer.key, layer.data); err != nil {
			return PullResult{}, err
		}
	}

	adoption := store.Adoption{}
	if adoption.Environment, adoption.Known = listing.Get(id); !opts.Repair || !adoption.Known || adoption.Environment.DeriveID() != env.DeriveID() {
		if err := ctx.Err(); err != nil {
			return PullResult{}, err
		}
		if adoption, err = session.Adopt(env, claim); err != nil {
			return PullResult{}, err
		}
	}
	result := PullResult{
		Stats: f.tally.result(c.link), Environment: adoption.Environment, Name: cmp.Or(claim.Name, adoption.Environment.Name),
		Snapshots: remote.Snapshots, LinkedFiles: tree.Linked, Notes: adoption.Notes(),
	}
	if !manifest.Checkable() {
		result.Notes = append(result.Notes, "its id is of the original Karapace's kind, so the content cannot be checked against it, and it was not unpacked")
	}
	if len(layers) < len(remote.Layers()) {
		result.Notes = append(result.Notes, noPolicyNote)
	}
	if omitted := tree.Omitted(); omitted != "" {
		result.Notes = append(result.Notes, "left out of the unpacked tree: "+omitted)
	}
	if unpack {
		err = session.LinkLower(adoption.Environment)
	}
	return result, err
}

// chain fetches the manifest and the layers, and checks them against the id.
func (c *Client) chain(ctx context.Context, session *store.Session, remote wire.Environment) (store.Manifest, []layerFile, error) {
	env := remote.Metadata
	manifest, err := session.Manifest(env)
	if err != nil {
		manifest, err = c.manifest(ctx, session, env)
	} else {
		err = c.blame(env.CheckID(manifest))
	}
	if err != nil {
		return manifest, nil, err
	}
	var optional store.LayerKey
	if !manifest.Checkable() {
		optional = env.PolicyLayer
	}
	layers, err := c.layers(ctx, session, remote.Layers(), optional)
	if err != nil {
		return manifest, nil, err
	}
	for _, layer := range layers {
		if !slices.Contains(env.Layers(), layer.key) && !layer.IsSnapshotOf(env) {
			return manifest, nil, c.blame(store.Errorf(store.ErrIntegrity, "layer %s is not a snapshot of %s", layer.key, env.ID.Short()))
		}
	}
	return manifest, layers, nil
}

func (c *Client) manifest(ctx context.Context, session *store.Session, env store.Metadata) (store.Manifest, error) {
	data, err := c.record(ctx, objectBlob(env.ManifestHash))
	if err == nil && store.Sum(data) != env.ManifestHash {
		err = store.Errorf(store.ErrIntegrity, "the bytes received for object %s have the hash %s", env.ManifestHash, store.Sum(data))
	}
	var manifest store.Manifest
	if err == nil {
		manifest, err = store.ParseManifest(data)
	}
	if err == nil {
		err = env.CheckID(manifest)
	}
	if err != nil {
		return manifest, c.blame(err)
	}
	_, err = session.PutObject(data)
	return manifest, err
}

// layers reads each layer from the store or else the remote. optional may be absent.
func (c *Client) layers(ctx context.Context, session *store.Session, keys []store.LayerKey, optional store.LayerKey) ([]layerFile, error) {
	layers := make([]layerFile, len(keys))
	err := each(ctx, lookups, keys, func(ctx context.Context, i int, key store.LayerKey) error {
		layer, data, err := session.LayerFile(key)
		if layers[i] = (layerFile{layer, key, data}); err != nil {
			layers[i], err = c.layer(ctx, key)
		}
		if !errors.Is(err, store.ErrNotFound) {
			return err
		}
		if key == optional {
			return nil
		}
		return c.blame(err)
	})
	return slices.DeleteFunc(layers, func(l layerFile) bool { return l.data == nil }), err
}

// claim picks the local name, and settles now whether it may be taken from its
// holder, so that a refusal comes before the download.
func (c *Client) claim(ctx context.Context, st *store.Store, listing store.Listing, ref Reference, env store.Metadata, opts PullOptions) (store.Claim, error) {
	claim := store.Claim{Name: opts.Name, Origin: store.Origin{Remote: c.Name(), Name: cmp.Or(ref.Ref.Name, string(env.Name))}}
	local, known := listing.Get(env.ID)
	if claim.Name == "" && (ref.ID.IsZero() || !known || local.Name == "") {
		// A reference may have folders and dots, and the original may have written anything.
		claim.Name, _ = store.ParseName(strings.ReplaceAll(path.Base("/"+claim.Origin.Name), ".", "-"))
	}
	if opts.Repair && (known || len(listing.Holders(claim.Name)) > 0) {
		claim.Name = ""
	}
	vouched := map[store.EnvID]bool{env.ID: true}
	claim.MayDisplace = func(holder store.Metadata) error {
		if vouched[holder.ID] || slices.Contains(st.Origins(holder.ID), claim.Origin) {
			return nil
		}
		return store.Errorf(store.ErrExists, "the name %s belongs to the local environment %s, which is no version of %s on %s; pull with --name, or rename that one",
			claim.Name, holder.ID.Short(), ref, c.Name())
	}
	for _, holder := range listing.Holders(claim.Name) {
		if claim.MayDisplace(holder) != nil {
			// It may have gone there by another address, or from another machine.
			theirs, err := c.environment(ctx, holder.ID)
			vouched[holder.ID] = err == nil && theirs.Metadata.Name != "" &&
				(theirs.Metadata.Name == env.Name || string(theirs.Metadata.Name) == claim.Origin.Name)
		}
		if err := cmp.Or(ctx.Err(), claim.MayDisplace(holder)); err != nil {
			return claim, err
		}
	}
	return claim, nil
}
