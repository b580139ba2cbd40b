package transfer

import (
	"context"

	"karapace.org/karapace/store/panics"
)

const (
	// parallelObjects is how many objects move at once.
	parallelObjects = 4
	// parallelLookups is how many small requests are made at once.
	parallelLookups = 8
)

// forEach runs do for the items, at most limit at once, and stops at the first error.
func forEach[T any](ctx context.Context, limit int, items []T, do func(context.Context, int, T) error) error {
	group, ctx := panics.WithContext(ctx)
	group.SetLimit(limit)

	for i, item := range items {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return do(ctx, i, item)
		})
	}
	return group.Wait()
}
