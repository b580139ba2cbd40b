package ability

import (
	"context"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// PackageLister is a remote that knows what is installed in its environments.
type PackageLister interface {
	// Installed gives an errors.ErrUnsupported if the server turns out not to.
	Installed(ctx context.Context, name string, id store.EnvID) ([]wire.Package, error)
}
