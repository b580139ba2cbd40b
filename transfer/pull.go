package transfer

import (
	"cmp"
	"context"
	"errors"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/transfer/wire"
)

// PullOptions adjusts a pull.
type PullOptions struct {
	// Name is the local name. By default it is the reference's.
	Name store.Name
	// NoUnpack leaves the tree to be unpacked when it is first needed.
	NoUnpack bool
	// Snapshots also fetches the snapshots that the remote lists.
	Snapshots bool
	// Repair only replaces damaged files: no name moves, and a sound record stays as it is.
	Repair bool
	// DownloadOnly writes no record and moves no name. What arrives stays pinned by the session,
	// and the caller can finish with Session.Adopt and Session.LinkLower.
	DownloadOnly bool
	// Accept, if set, can stop the pull with an error once the reference is resolved.
	Accept func(Resolution) error
	// IsVersion, if set, can vouch that the name's holder is a version of what is pulled, and so may lose the name.
	IsVersion func(holder store.Metadata) bool
	// Adopt, if set, is called in place of Session.Adopt, so that the caller can record the move of the name.
	Adopt    func(store.Metadata, store.Claim, Resolution) (store.Adoption, error)
	Progress Progress
}

// PullResult tells what a pull did.
type PullResult struct {
	Stats
	Environment store.Metadata
	Resolution  Resolution
	// Name is the name that the environment was pulled under.
	Name store.Name
	// Claim is what Session.Adopt takes after a pull with DownloadOnly.
	Claim store.Claim
	// Snapshots are those that were asked for and are now in the store.
	Snapshots []wire.Snapshot
	// LinkedFiles is how many files of the tree are shared with an earlier version.
	LinkedFiles int64
	Notes       []string
}

// Pull fetches an environment. It checks the chain from the id before it
// downloads anything large, and commits the metadata last, so the environment is
// whole or absent.
func (c *Client) Pull(
	ctx context.Context, session *store.Session, ref Reference, opts PullOptions,
) (PullResult, error) {
	opts.Progress = opts.Progress.steady()

	for try := 1; ; try++ {
		result, err := c.pullOnce(ctx, session, ref, opts)

		// Somebody may have pruned or compacted the remote under us. What has arrived is kept for the next try.
		wentMissing := errors.Is(err, store.ErrNotFound) && !result.Resolution.ID.IsZero()
		if !wentMissing || try == pullTries || !c.mayShrink() {
			return result, err
		}
	}
}

// pullTries bounds the fresh starts of a pull whose blobs disappear.
const pullTries = 3

// mayShrink reports whether other clients can delete from the remote at any moment.
func (c *Client) mayShrink() bool {
	_, prunable := c.remote.(Pruner)
	_, hasFiles := c.remote.(FileSource)
	return prunable || hasFiles
}

func (c *Client) pullOnce(
	ctx context.Context, session *store.Session, ref Reference, opts PullOptions,
) (PullResult, error) {
	resolution, err := c.Lookup(ctx, ref)
	if err != nil {
		return PullResult{}, err
	}
	if opts.Accept != nil {
		if err := opts.Accept(resolution); err != nil {
			return PullResult{}, err
		}
	}

	failed := PullResult{Resolution: resolution}
	plan, err := c.planPull(ctx, session, ref, resolution, opts)
	if err != nil {
		return failed, err
	}

	download := newDownloader(c, session, plan, opts.Progress)
	tree, err := download.run(ctx)
	if err != nil {
		return failed, err
	}

	adoption, err := commitPull(ctx, session, plan, opts)
	if err != nil {
		return failed, err
	}

	result := PullResult{
		Stats:       download.meter.result(c.link),
		Environment: adoption.Environment,
		Resolution:  resolution,
		Name:        cmp.Or(plan.claim.Name, adoption.Environment.Name),
		Claim:       plan.claim,
		Snapshots:   plan.snapshots,
		LinkedFiles: tree.Linked,
		Notes:       append(adoption.Notes(), pullNotes(plan, tree)...),
	}
	result.Notes = append(result.Notes, download.meter.notes...)

	if plan.unpack && !opts.DownloadOnly {
		err = session.LinkLower(adoption.Environment)
	}
	return result, err
}

// commitPull writes the layers and then the metadata, which makes the environment visible.
func commitPull(ctx context.Context, session *store.Session, plan pullPlan, opts PullOptions) (store.Adoption, error) {
	for _, file := range plan.layers {
		if err := session.PutLayerFile(file.key, file.data); err != nil {
			return store.Adoption{}, err
		}
	}

	switch {
	case opts.DownloadOnly:
		return store.Adoption{Environment: plan.env}, nil
	case opts.Repair && plan.matchesLocal():
		return store.Adoption{Environment: plan.local, Known: true}, nil
	case ctx.Err() != nil:
		return store.Adoption{}, ctx.Err()
	case opts.Adopt != nil:
		return opts.Adopt(plan.env, plan.claim, plan.resolution)
	default:
		return session.Adopt(plan.env, plan.claim)
	}
}

const (
	noPolicyNote   = "its policy layer is absent, because the original Karapace does not transfer one"
	noManifestNote = "it was pushed without its manifest, so the content cannot be checked against its id, " +
		"and it was not unpacked"
	uncheckableNote = "its id is of the original Karapace's kind, so the content cannot be checked against it, " +
		"and it was not unpacked"
)

func pullNotes(plan pullPlan, tree layertar.Report) []string {
	var notes []string

	if plan.noManifest {
		notes = append(notes, noManifestNote)
	} else if !plan.checkable {
		notes = append(notes, uncheckableNote)
	}
	if plan.noPolicy {
		notes = append(notes, noPolicyNote)
	}
	if plan.resolution.Signer != "" && len(plan.snapshots) > 0 {
		notes = append(notes, "the signature covers the environment, but not its snapshots")
	}
	if omitted := tree.Omitted(); omitted != "" {
		notes = append(notes, "left out of the unpacked tree: "+omitted)
	}
	return notes
}
