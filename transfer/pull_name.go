package transfer

import (
	"cmp"
	"context"
	"slices"

	"karapace.org/karapace/store"
)

// newClaim picks the local name for a pull.
func (c *Client) newClaim(listing store.Listing, ref Reference, plan pullPlan, opts PullOptions) store.Claim {
	remoteName := cmp.Or(ref.Ref.Name, string(plan.env.Name))
	claim := store.Claim{Name: opts.Name, Origin: store.Origin{Remote: c.Name(), Name: remoteName}}

	// A pull by id leaves alone the name that the environment has here.
	keepsItsName := !ref.ID.IsZero() && plan.local.Name != ""
	if claim.Name == "" && !keepsItsName {
		claim.Name = localName(remoteName)
	}

	// A repair gives a name only to an environment whose record is lost, and takes none away.
	isKnown := !plan.local.ID.IsZero()
	if opts.Repair && (isKnown || len(listing.Holders(claim.Name)) > 0) {
		claim.Name = ""
	}
	return claim
}

// settleClaim lets the claim take the name only from other versions of the same thing.
// It tries that on the present holders, so that a refusal comes before the download.
func (c *Client) settleClaim(
	ctx context.Context, st *store.Store, holders []store.Metadata, ref Reference, opts PullOptions, plan *pullPlan,
) error {
	name, origin := plan.claim.Name, plan.claim.Origin
	versions := map[store.EnvID]bool{plan.env.ID: true}

	plan.claim.MayDisplace = func(holder store.Metadata) error {
		if versions[holder.ID] || slices.Contains(st.Origins(holder.ID), origin) {
			return nil
		}
		return store.Errorf(store.ErrExists,
			"the name %s belongs to the local environment %s, which is no version of %s on %s; "+
				"pull with --name, or rename that one", name, holder.ID.Short(), ref, c.Name())
	}

	for _, holder := range holders {
		if plan.claim.MayDisplace(holder) != nil {
			vouched := opts.IsVersion != nil && opts.IsVersion(holder)
			versions[holder.ID] = vouched || c.knowsAsVersion(ctx, holder.ID, *plan)
		}

		if err := cmp.Or(ctx.Err(), plan.claim.MayDisplace(holder)); err != nil {
			return err
		}
	}
	return nil
}

// knowsAsVersion reports whether the remote has an environment under the same name as
// the one being pulled. It may have gone there by another address, or from another machine.
func (c *Client) knowsAsVersion(ctx context.Context, id store.EnvID, plan pullPlan) bool {
	theirs, err := c.readEnvironment(ctx, id)
	name := theirs.Metadata.Name

	return err == nil && name != "" && (name == plan.env.Name || string(name) == plan.claim.Origin.Name)
}
