package ops

import (
	"errors"
	"fmt"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Unpack makes an environment's tree, if that is missing.
func (d *Daemon) Unpack(caller Caller, query string, opts dbusapi.JobOptions) (*Job, error) {
	spec := jobSpec{kind: "unpack", caller: caller, options: opts}
	return envJob(d, spec, query, nil, func(t *task, env store.Metadata) (dbusapi.UnpackResult, error) {
		notes, err := t.unpack(env)
		if err != nil {
			return dbusapi.UnpackResult{}, err
		}

		summary := fmt.Sprintf("unpacked %s (%s)", env.Label(), env.ID.Short())
		return dbusapi.UnpackResult{EnvID: envID(env.ID), Outcome: outcome(summary, notes...)}, nil
	})
}

func (t *task) unpack(env store.Metadata) (notes []string, err error) {
	if _, err := t.session.Lowers(env); !errors.Is(err, store.ErrNotUnpacked) {
		return nil, err
	}
	listing, err := t.session.Store().List()
	if err != nil {
		return nil, err
	}
	total, err := treeSize(t.session, env)
	if err != nil {
		return nil, err
	}
	layers, err := t.session.TarOpeners(env)
	if err != nil {
		return nil, err
	}

	report, err := t.session.Unpack(t.ctx, env, t.counted("unpack", total, layers), closestFirst(listing, env))
	if err != nil {
		return nil, err
	}
	return leftOut(report), t.session.LinkLower(env)
}

// closestFirst orders the other environments by how many files they are likely to share with env.
func closestFirst(listing store.Listing, env store.Metadata) []store.Metadata {
	var sameBase, others []store.Metadata
	for _, relative := range listing.Relatives(env.Name, env.ID) {
		if relative.BaseLayer == env.BaseLayer {
			sameBase = append(sameBase, relative)
		} else {
			others = append(others, relative)
		}
	}
	return append(sameBase, others...)
}
