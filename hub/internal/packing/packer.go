package packing

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// Packer brings objects into the form that they should have. It is safe beside any other work on any hub.
type Packer struct {
	Store *storage.Store
	Log   *slog.Logger
	// AwaitEncoder shares the memory for encoders with the rest of the process.
	AwaitEncoder func(ctx context.Context, size int64) (release func(), err error)
	// Since spares what is recent: a version pushed after it is not packed yet,
	// and one used after it keeps its plain copy.
	Since time.Time
}

// Result is what a run did.
type Result struct {
	// Packed is how many objects got a new form.
	Packed int
	// SavedBytes is negative if the streams added take more than the files removed.
	SavedBytes int64
	// Idle are the packed objects that nobody has used lately.
	Idle []storage.Blob
}

// Run packs the objects and trims the plain cache. It passes over a damaged object,
// which is for verify to report, and on a full disk it only trims.
func (p Packer) Run(ctx context.Context, lineages []Lineage) (Result, error) {
	r := run{Packer: p, plan: newPlan(lineages)}

	for _, g := range r.plan.order {
		if g.pushed.After(p.Since) {
			continue
		}

		err := r.reach(ctx, g)
		if storage.IsFull(err) {
			p.Log.Warn("the disk is too full to pack more; the next run goes on")
			break
		}
		if err := r.tolerate(g.Object, err); err != nil {
			return r.result, err
		}
	}

	if err := r.trimCache(ctx); err != nil {
		return r.result, err
	}
	return r.result, r.listIdle(ctx)
}

type run struct {
	Packer
	plan   plan
	result Result
}

// tolerate logs a failure that concerns one object only: damage, or a deletion meanwhile.
func (r *run) tolerate(blob storage.Blob, err error) error {
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrBusy) || storage.IsFull(err) {
		r.Log.Warn("an object stays as it is", "digest", blob.Digest.String(), "error", err)
		return nil
	}
	return err
}

// reach packs one object, unless its present form will do.
func (r *run) reach(ctx context.Context, g *goal) error {
	pack, isPacked, err := r.Store.PackOf(ctx, g.Object.Digest)
	if err != nil {
		return err
	}

	switch {
	case !isPacked:
		return r.packAnew(ctx, g, g.Object.Size/10*9)
	case !pack.IsSound():
		return r.packAnew(ctx, g, math.MaxInt64)
	case !pack.IsDelta():
		return r.tryDeltaInPlaceOf(ctx, g, pack.Stream.Size)
	case !r.plan.mayRestOn(g, pack.Base):
		return r.packAnew(ctx, g, math.MaxInt64)
	}
	return nil
}

// packAnew makes a delta, or else a compressed copy of at most maxWhole bytes.
func (r *run) packAnew(ctx context.Context, g *goal, maxWhole int64) error {
	// Nearly always the delta is far smaller than any compressed copy, which then need not be made.
	if g.Base != (storage.Blob{}) {
		done, err := r.try(ctx, storage.PackPlan{Blob: g.Object, Base: g.Base, MaxSize: g.Object.Size / 8}, false)
		if done || err != nil {
			return err
		}
	}

	done, err := r.try(ctx, storage.PackPlan{Blob: g.Object, MaxSize: maxWhole}, true)
	if err != nil {
		return err
	}
	if !done {
		return r.tryDeltaInPlaceOf(ctx, g, g.Object.Size)
	}

	pack, _, err := r.Store.PackOf(ctx, g.Object.Digest)
	if err != nil {
		return err
	}
	return r.tryDeltaInPlaceOf(ctx, g, pack.Stream.Size)
}

// tryDeltaInPlaceOf takes a delta only if it is clearly smaller, since it makes the object slower to rebuild.
func (r *run) tryDeltaInPlaceOf(ctx context.Context, g *goal, size int64) error {
	if g.Base == (storage.Blob{}) {
		return nil
	}

	_, err := r.try(ctx, storage.PackPlan{Blob: g.Object, Base: g.Base, MaxSize: size / 4 * 3}, true)
	return err
}

// try reports whether a plan was carried out. With final, one that saves too little is never tried again.
func (r *run) try(ctx context.Context, plan storage.PackPlan, final bool) (done bool, err error) {
	poor, err := r.Store.IsPoorPack(ctx, plan)
	if err != nil || poor && plan.MaxSize != math.MaxInt64 {
		return false, err
	}

	release, err := r.AwaitEncoder(ctx, plan.Blob.Size+plan.Base.Size)
	if err != nil {
		return false, err
	}
	defer release()

	saved, err := r.Store.Pack(ctx, plan)
	switch {
	case errors.Is(err, storage.ErrPoorPack) && final:
		return false, r.Store.NotePoorPack(ctx, plan)
	case errors.Is(err, storage.ErrPoorPack), errors.Is(err, storage.ErrLongChain):
		return false, nil
	case err != nil:
		return false, err
	}

	r.result.Packed++
	r.result.SavedBytes += saved
	return true, nil
}

// trimCache keeps plain copies of the newest versions and of what is in use, the last used first, while they fit.
func (r *run) trimCache(ctx context.Context) error {
	cached, err := r.Store.CachedPacks(ctx)
	if err != nil {
		return err
	}
	slices.SortFunc(cached, func(a, b storage.Pack) int { return r.lastUse(b).Compare(r.lastUse(a)) })

	room := r.Store.Packing().PlainCache.Bytes
	for _, pack := range cached {
		g := r.plan.goals[pack.Blob]
		wanted := g != nil && g.Newest || r.lastUse(pack).After(r.Since)
		if wanted && pack.Blob.Size <= room {
			room -= pack.Blob.Size
			continue
		}

		freed, err := r.Store.DropPlain(ctx, pack.Blob.Digest)
		if err := r.tolerate(pack.Blob, err); err != nil {
			return err
		}
		r.result.SavedBytes += freed
	}
	return nil
}

func (r *run) lastUse(pack storage.Pack) time.Time {
	if g := r.plan.goals[pack.Blob]; g != nil && g.used.After(pack.Cached) {
		return g.used
	}
	return pack.Cached
}

func (r *run) listIdle(ctx context.Context) error {
	for _, g := range r.plan.order {
		pack, isPacked, err := r.Store.PackOf(ctx, g.Object.Digest)
		if err != nil {
			return err
		}
		if isPacked && pack.IsSound() && !g.used.After(r.Since) {
			r.result.Idle = append(r.result.Idle, g.Object)
		}
	}
	return nil
}
