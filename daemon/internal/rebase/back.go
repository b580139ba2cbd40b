package rebase

import (
	"slices"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/store"
)

// wayBack is what sets a move to an earlier version apart from one to a new base.
type wayBack struct {
	origin store.Origin
	// changesOnly is set if the two versions have one base. Then the user's commits are what is rolled back.
	changesOnly bool
}

// Back is Onto for move.Version, an earlier version of the name. move.Base is that
// version's environment, or just its base, and origin says where it has been pulled from.
func Back(t *jobs.Task, names *catalog.Catalog, move Move, origin store.Origin) (Moved, error) {
	record, err := names.Read(move.Name)
	if err != nil {
		return Moved{}, err
	}
	if move.Base, err = catalog.Shared(t.Session, move.Base); err != nil {
		return Moved{}, err
	}

	current, _ := record.Current()
	base := move.Version.Layers[:len(move.Version.Layers)-move.Version.OwnLayers]
	sameBase := slices.Equal(base, current.Layers[:len(current.Layers)-current.OwnLayers])
	if sameBase && len(move.Base.TreeLayers()) < len(move.Version.Layers) {
		return Moved{}, store.Errorf(store.ErrNotFound,
			"gc has taken the layers that you had committed in version %d; `karapacectl log %s` shows what is left",
			move.Version.Number, move.Name)
	}

	move.back = &wayBack{origin: origin, changesOnly: sameBase}
	if !sameBase {
		move.Base, move.Version.OwnLayers = LowerPart(move.Base, len(base)), 0
	}
	return Onto(t, names, move)
}

// narrow leaves out the layers that the rollback is to undo, such as one that the user has published.
func (b *wayBack) narrow(source *workSource) {
	all := len(source.ownLayers)
	source.ownLayers = slices.DeleteFunc(source.ownLayers, func(i int) bool { return b.changesOnly || i < source.baseLayers })
	source.mayHoldMore = source.mayHoldMore || len(source.ownLayers) < all
}
